"""Each function here yields the blocks of one section of the report."""

"""What a pilot learns of the posterior: the moves' proposals, and the start of the path."""

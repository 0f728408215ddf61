"""From tables to the trials that are fitted."""

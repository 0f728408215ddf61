"""All families share these compiled loops, which turn parameters into quantities and add up trials."""

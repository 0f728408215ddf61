"""The test of a reading: signs that a table isn't what a study takes it for. A draft asks; a study warns."""

"""From a study file and its data files to checked designs, as plain arrays."""

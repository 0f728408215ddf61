"""From fits to what users read: stored files, analyses, simulated data, figures and the report."""

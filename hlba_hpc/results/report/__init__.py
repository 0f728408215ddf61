"""The report: an HTML page with its tables and figures, and its summary for the terminal."""

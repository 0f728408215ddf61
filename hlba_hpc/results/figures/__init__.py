"""The figures of the report and of the Python API, drawn by Matplotlib."""

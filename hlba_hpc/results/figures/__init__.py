"""Charts as plain data, and drawing them: quickly as SVG and PDF, or as Matplotlib figures."""

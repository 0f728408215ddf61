"""The Python interface, which `hlba_hpc` exports."""

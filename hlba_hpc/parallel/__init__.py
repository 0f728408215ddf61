"""Collective operations over MPI ranks, threads or one process."""

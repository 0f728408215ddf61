"""This package has the collective operations over MPI ranks, threads or one process."""

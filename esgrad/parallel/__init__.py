"""Spreading work: in this process, over local cores, or over MPI ranks."""

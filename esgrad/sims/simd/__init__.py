"""What teaches Numba the types of `esgrad.sims.lanes`."""

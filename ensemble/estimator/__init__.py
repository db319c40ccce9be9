"""Positions to multipoles, on an MPI communicator."""

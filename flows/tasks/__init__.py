"""What runs on the MPI ranks."""

"""What runs on the MPI ranks. Each task is a class that is built once from a communicator, and then called often."""

"""Dask workers, each with a long-lived MPI job, on this machine, on Slurm or in a user's own cluster."""

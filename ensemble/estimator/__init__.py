"""Positions to multipoles, on an MPI communicator: the estimator of Hand, Li, Slepian & Seljak (2017).

- `estimator` measures mock after mock, and `arrays` is one call of it.
- `fkp` has alpha, the normalisation, the shot noise and P_l; `mesh_power` has F_0, F_l and the sums over modes.
- `plain` is the same estimator on full meshes in NumPy: the place to start reading.
"""

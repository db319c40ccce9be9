"""From the multipoles of many mocks to wedges, covariances and Fisher errors; and Gaussian theory.

`reduce` is the way through. Its first half knows of poles and wavenumbers: `spectra` unpacks a store, and
`data_vector` and `segments` turn it into an array (mock, bin). Its second half needs only that array, whatever its
bins mean: `covariance`, `outliers`, `moments`, `fisher` and `convergence`.
"""

"""From the multipoles of many mocks to wedges, covariances and Fisher errors; and Gaussian theory."""

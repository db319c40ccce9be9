"""The survey window: from randoms to the matrix that takes true multipoles to measured ones."""

"""Files or a generator to positions and weights."""

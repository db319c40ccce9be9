"""Vectors, transforms, painting and the exchange between ranks. Nothing here knows any cosmology."""

"""Generators of mock catalogs."""

"""Distances, growth, the linear power spectrum and Kaiser's formula."""

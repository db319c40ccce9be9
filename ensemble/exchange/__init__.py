"""Spectrum files of other codes, in and out."""

"""Campaigns: their file, their clusters and the command line."""

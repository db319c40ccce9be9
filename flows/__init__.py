"""Campaigns: their file, their clusters and the command line."""

import lazy_loader

# __init__.pyi lists the public names. Each loads on first use, so that a command pays only for what it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

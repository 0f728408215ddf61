"""Hierarchical models of choice and response time, the LBA among them: fit them and compare them."""

import lazy_loader

# The names in __init__.pyi are imported on first use, since every rank of every job imports this package.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Compiling kernels ahead of their first call, in several processes at once."""

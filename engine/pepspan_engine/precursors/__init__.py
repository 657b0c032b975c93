"""Precursors: the charges and masses that a spectrum is searched with, and their mass errors."""

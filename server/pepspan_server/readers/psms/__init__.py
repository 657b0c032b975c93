"""Readers of other engines' PSMs, for rescoring, and the matching of those to their spectra."""

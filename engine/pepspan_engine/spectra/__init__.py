"""Batches of spectra, how they were acquired, and the preparation of their peaks for scoring."""

"""Batches of spectra: how they were acquired, their pairs, and their peaks made ready to score."""

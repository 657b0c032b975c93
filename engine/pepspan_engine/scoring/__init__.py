"""Scoring peptides against spectra. Start reading at `band`, where the two meet."""

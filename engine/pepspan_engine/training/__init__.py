"""Training of a scoring model from spectra whose peptides are known."""

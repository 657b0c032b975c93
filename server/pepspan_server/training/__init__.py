"""`pepspan train`: a scoring model from labelled spectra or from a stored search."""

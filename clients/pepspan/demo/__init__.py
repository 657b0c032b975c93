"""The simulated proteins, genome and spectra that `pepspan demo` searches."""

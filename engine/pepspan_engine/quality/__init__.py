"""What a run's own confident matches teach about its spectra, and about their single peaks."""

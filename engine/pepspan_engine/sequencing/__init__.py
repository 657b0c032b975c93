"""De novo sequencing and spectral dictionaries, with no database (Kim 2012, chapters 3 and 4)."""

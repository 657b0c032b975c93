"""mzIdentML 1.2."""

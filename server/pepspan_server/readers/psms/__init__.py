"""Another engine's PSMs: read from mzIdentML, pepXML or a table, and matched to their spectra."""

"""Exporting PSMs and protein groups as mzIdentML 1.2. `document` is the entry point."""

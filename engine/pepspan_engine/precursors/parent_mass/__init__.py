"""Correction of low-resolution precursors: parent mass and charge from the fragments alone."""

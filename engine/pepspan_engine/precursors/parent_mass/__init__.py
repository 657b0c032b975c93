"""Parent mass and charge from the fragments alone, for precursors of low resolution."""

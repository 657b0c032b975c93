"""The tasks `denovo` and `dictionary`, which need no database. Start reading at `analysis`."""

"""The peptides that a search considers: search classes, their budget, and blocks of candidates."""

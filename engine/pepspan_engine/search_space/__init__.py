"""Which peptides a search admits: its classes, their budget, and blocks of candidates."""

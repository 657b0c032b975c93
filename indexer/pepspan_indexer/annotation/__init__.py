"""Gene models: from GFF3 or GTF to the known proteins, and to a table in the index."""

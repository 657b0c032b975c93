"""Gene annotation: reading GFF3 or GTF into transcripts and proteins, and storing them."""

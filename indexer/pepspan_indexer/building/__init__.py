"""Building an index from FASTA files and an annotation. Start reading at `build`."""

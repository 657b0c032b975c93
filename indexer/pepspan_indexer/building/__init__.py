"""Building an index from FASTA files. Start reading at `build`."""

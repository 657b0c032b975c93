"""Search for peptides across splice junctions, by joining the halves on each side of an intron."""

"""DNA in an index: its strands and frames, junction halves, and the substitutions of codons."""

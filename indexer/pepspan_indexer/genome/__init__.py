"""The genome in an index: strands, reading frames, junction halves and codon substitutions."""

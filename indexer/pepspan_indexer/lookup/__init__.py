"""Finding peptides in an open index, by sequence or by terminal tag, and deriving variants."""

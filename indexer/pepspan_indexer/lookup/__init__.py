"""Finding peptides in an open index: by sequence, by terminal tag, or derived from stored ones."""

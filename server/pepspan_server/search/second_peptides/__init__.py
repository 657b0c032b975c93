"""Second peptides: the further peptides of a chimeric spectrum, from all its isolation window."""

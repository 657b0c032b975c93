"""Which peptides could explain a spectrum, with no database (Kim 2012, chapters 3 and 4)."""

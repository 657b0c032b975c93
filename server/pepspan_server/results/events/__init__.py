"""Where novel peptides say that the annotation is wrong (after Payne 2008, chapter 3)."""

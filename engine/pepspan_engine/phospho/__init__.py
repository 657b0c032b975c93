"""What phosphorylation adds to the score of a peptide (after Payne 2008, chapter 2)."""

"""Finding a spectrum's candidates in a large search space, without making blocks of them all.

In a genome, `completions` says what the rest of a peptide can add to any prefix or suffix. With
that, `descent` follows the likely branches of a trie down to seeds. The index extends the seeds to
whole peptides, and `offers` scores those exactly as the band would.

`in_place` scores semi-specific and non-specific peptides in one pass over their sequences.
"""

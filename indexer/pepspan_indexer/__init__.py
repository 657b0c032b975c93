"""Building an index of proteins and genomes, and reading candidate peptides from it.

The package is internal. `building.build` writes an index and `index.Index` opens one.
"""

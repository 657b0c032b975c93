"""The computational core: chemistry, spectra, scoring, p-values and statistics.

It is internal, and works on arrays: it opens no user files, databases or connections. To see how a
spectrum is scored, start at `matching`.
"""

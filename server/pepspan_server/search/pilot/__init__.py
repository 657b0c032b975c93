"""Pilot searches: quick searches of a sample of a run, which learn the settings that it needs.

`chemistry` learns what an index is built with and `mass_errors` the tolerances; `advice` says what
they would change where it is too late, or not theirs to change.
"""

"""Exact p-values from the generating function, and the score thresholds that follow from it."""

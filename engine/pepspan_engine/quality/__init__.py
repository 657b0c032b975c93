"""Classifiers of spectrum quality and of single peaks, trained on a run's confident matches."""

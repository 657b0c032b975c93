"""Scoring of phosphopeptides by their neutral losses and marker ions (Payne 2008, chapter 2)."""

"""Proteogenomic events: where novel peptides correct the annotation (Payne 2008, chapter 3)."""

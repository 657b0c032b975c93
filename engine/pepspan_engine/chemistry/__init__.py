"""Masses, modifications, enzymes, digestion, genetic codes, tolerances and peptidoforms."""

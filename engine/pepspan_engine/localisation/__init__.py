"""Site localisation: which residues of a matched peptide carry its variable modifications."""

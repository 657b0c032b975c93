"""The task `combine`: peptide and protein FDR over several stored searches."""

"""The arithmetic of rescoring, target-decoy error rates and protein groups.

The q-values that a search reports are made from it in `pepspan_server.fdr`.
"""

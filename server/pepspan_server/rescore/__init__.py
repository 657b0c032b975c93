"""Rescoring the matches of another engine. Start reading at `rescorer`."""

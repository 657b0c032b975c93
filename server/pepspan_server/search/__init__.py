"""The database search and its steps. Start reading at `pipeline`."""

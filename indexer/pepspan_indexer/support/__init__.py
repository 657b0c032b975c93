"""What the indexer and the server share: safe files, DuckDB, caches, threads and clusters."""

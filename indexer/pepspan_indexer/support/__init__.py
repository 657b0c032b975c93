"""Tools that the indexer and the server share: file handling, DuckDB, caches and executors."""

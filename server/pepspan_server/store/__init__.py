"""The hit store: Parquet files, their SQL views, and the reader of a stored search."""

"""The hit store: Parquet files, SQL views, the reader of a stored search, and the TSV writer."""

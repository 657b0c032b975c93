"""One or more statements for each alternative of `Statement` in DuckDB's grammar.

`{folder}` is a stored search's, `{psms}` its file of PSMs, and `{store}` the store.
"""

STATEMENTS = {
    "Alter": ["ALTER VIEW loci RENAME TO other"],
    "Analyze": ["ANALYZE"],
    "Attach": ["ATTACH '{folder}/new.db' AS new"],
    "Call": ["CALL enable_logging(storage = 'file', storage_path = '{folder}/log')"],
    "Checkpoint": ["FORCE CHECKPOINT"],
    "Comment": ["COMMENT ON VIEW psms IS 'mine'"],
    "Connect": ["CONNECT new"],
    "Copy": [
        "COPY (SELECT 1) TO '{psms}'",
        "COPY (SELECT 1) TO '{psms}' (USE_TMP_FILE false)",
        "COPY (SELECT 1 AS a, 2 AS b) TO '{folder}' (PARTITION_BY a, OVERWRITE)",
        "COPY t FROM '{psms}'",
        "COPY FROM DATABASE memory TO new",
    ],
    "Create": [
        "CREATE TABLE t AS SELECT 1 AS a",
        "CREATE MACRO m() AS 1",
        "CREATE PERSISTENT SECRET s (TYPE http)",
    ],
    "Deallocate": ["DEALLOCATE unknown"],
    "Delete": ["DELETE FROM t RETURNING *"],
    "Detach": ["DETACH new"],
    "Disconnect": ["DISCONNECT"],
    "Drop": ["DROP VIEW peptides"],
    "Execute": ["EXECUTE p"],
    "Explain": ["EXPLAIN ANALYZE COPY (SELECT 1) TO '{psms}'"],
    "Export": ["EXPORT DATABASE '{folder}/dump'"],
    "ExtensionRepository": ["DROP EXTENSION REPOSITORY r"],
    "ExternalResource": ["DESTROY EXTERNAL RESOURCE r"],
    "Import": ["IMPORT DATABASE '{folder}'"],
    "Insert": ["INSERT INTO t VALUES (1) RETURNING *"],
    "Install": ["INSTALL '{folder}/none.duckdb_extension'"],
    "Load": ["LOAD '{folder}/none.duckdb_extension'"],
    "MergeInto": ["MERGE INTO t USING (SELECT 1 AS a) USING (a) WHEN MATCHED THEN DELETE"],
    "Pragma": ["PRAGMA profiling_output = '{folder}/profile.json'"],
    "Prepare": ["PREPARE p AS COPY (SELECT 1) TO '{psms}'"],
    "Reset": ["RESET lock_configuration"],
    "Select": ["FROM enable_logging(storage = 'file', storage_path = '{folder}/log')"],
    "Set": ["SET log_query_path = '{psms}'", "SET VARIABLE v = 1"],
    "Transaction": ["ROLLBACK"],
    "Truncate": ["TRUNCATE t"],
    "Update": ["UPDATE t SET a = 2 RETURNING *"],
    "UpdateExtensions": ["UPDATE EXTENSIONS (none)"],
    "Use": ["USE memory"],
    "Vacuum": ["VACUUM"],
}
PLACES = {
    "top level": "{}",
    "CTE": "WITH d AS ({}) SELECT 1",
    "subquery": "SELECT * FROM ({})",
    "CTE in a subquery": "SELECT (WITH d AS ({}) SELECT 1)",
}

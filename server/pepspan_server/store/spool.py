"""Rows that are kept on disk until their search is stored, because they may not fit in memory."""

import tempfile
from collections.abc import Iterator

import pyarrow as pa

from pepspan_indexer.support.atomic import writing


class Spool:
    """A table in an unnamed temporary file, which is deleted with this object."""

    def __init__(self, schema: pa.Schema) -> None:
        with writing("a temporary file"):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
            self._writer = pa.ipc.new_stream(self._file, schema, options=options)

    def append(self, rows: pa.Table) -> None:
        """Add rows at the end."""
        with writing(f"the store's temporary file in {tempfile.gettempdir()}"):
            self._writer.write_table(rows)

    def tables(self, least_rows: int) -> Iterator[pa.Table]:
        """Yield all rows, at least `least_rows` at a time until the last table. Call it once."""
        with writing(f"the store's temporary file in {tempfile.gettempdir()}"):
            self._writer.close()
            self._file.flush()
        with self._file as file:
            file.seek(0)
            batches, count = [], 0
            for batch in (reader := pa.ipc.open_stream(file)):
                batches.append(batch)
                if (count := count + len(batch)) >= least_rows:
                    yield pa.Table.from_batches(batches)
                    batches, count = [], 0
            yield pa.Table.from_batches(batches, reader.schema)

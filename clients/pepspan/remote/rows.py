"""The result of remote SQL: a pyarrow table, or a plain one where pyarrow is not installed."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import nanoarrow as na
    import pyarrow as pa


def table_of(parts: Iterable[bytes]) -> pa.Table:
    """Return the rows of one or more Arrow IPC streams, as a `PlainTable` if pyarrow is missing."""
    if find_spec("pyarrow"):
        import pyarrow as pa

        return pa.concat_tables([pa.ipc.open_stream(part).read_all() for part in parts])
    import nanoarrow as na

    arrays = [na.ArrayStream.from_readable(part).read_all() for part in parts]
    chunks = [chunk for array in arrays for chunk in array.iter_chunks()]
    return PlainTable(na.Array.from_chunks(chunks) if chunks else arrays[0])


class MonthDayNano(NamedTuple):
    """An interval, under the names that pyarrow gives it."""

    months: int
    days: int
    nanoseconds: int


class PlainColumn:
    """A column of a `PlainTable`."""

    def __init__(self, values: na.Array) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._values.__arrow_c_stream__(requested_schema)

    def to_pylist(self) -> list[Any]:
        """Return the values as Python objects, with None for NULL."""
        import nanoarrow as na
        from nanoarrow.iterator import LossyConversionWarning

        with warnings.catch_warnings():
            # As pyarrow does: take an unknown type as it is stored, and never drop nanoseconds.
            warnings.filterwarnings("ignore", module="nanoarrow")
            warnings.simplefilter("error", LossyConversionWarning)
            try:
                values: list[Any] = list(self._values.iter_py())
            except LossyConversionWarning:
                raise ValueError("Python's times hold no nanoseconds") from None
        if self._values.schema.type is na.Type.INTERVAL_MONTH_DAY_NANO:
            return [value and MonthDayNano(*value) for value in values]
        return values


class PlainTable:
    """A table with the commonly used part of the interface of `pyarrow.Table`.

    Polars, DuckDB and pyarrow take it as it is, through the Arrow C stream protocol.
    """

    def __init__(self, rows: na.Array) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<table of {len(self):,} rows: {', '.join(self.column_names)}>"

    def __getitem__(self, name: str | int) -> PlainColumn:
        return self.column(name)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._rows.__arrow_c_stream__(requested_schema)

    @property
    def num_rows(self) -> int:
        """The number of rows."""
        return len(self)

    @property
    def num_columns(self) -> int:
        """The number of columns."""
        return len(self.column_names)

    @property
    def column_names(self) -> list[str]:
        """The names of the columns, in order."""
        return [field.name for field in self._rows.schema.fields]

    @property
    def columns(self) -> list[PlainColumn]:
        """The columns, in order."""
        return [self.column(number) for number in range(self.num_columns)]

    def column(self, name: str | int) -> PlainColumn:
        """Return the column with that name, which only one may have, or with that number."""
        names = self.column_names
        if isinstance(name, int):
            return PlainColumn(self._rows.child(range(len(names))[name]))
        if names.count(name) != 1:
            raise KeyError(f'the table has {names.count(name)} columns named "{name}"')
        return self.column(names.index(name))

    def to_batches(self, max_chunksize: int | None = None) -> Iterator[PlainTable]:
        """Yield the table in the parts that the server sent, whatever `max_chunksize` is."""
        return map(PlainTable, self._rows.iter_chunks())

    def to_pydict(self) -> dict[str, list[Any]]:
        """Return the values of each column, by its name."""
        return dict(zip(self.column_names, map(PlainColumn.to_pylist, self.columns), strict=True))

    def to_pylist(self) -> list[dict[str, Any]]:
        """Return each row as a dictionary."""
        columns = self.to_pydict()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

"""The writer of TSV and CSV, against Python's csv module."""

import csv
import io
from decimal import Decimal

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from pepspan_server.store.cells import cell_text, escape_cell
from pepspan_server.store.hit_store import write_psms_tsv
from pepspan_server.store.tsv import TSV, TableStyle, table_text

TEXTS = st.text('a1 ,\t\n\r"=+-@[é\x01', max_size=4)
VALUES = {
    pa.string(): TEXTS,
    pa.float64(): st.floats(),
    pa.float32(): st.floats(width=32),
    pa.int64(): st.integers(-(2**63), 2**63 - 1),
    pa.bool_(): st.booleans(),
    pa.list_(pa.string()): st.lists(TEXTS, max_size=2),
}
COLUMNS = st.sampled_from(list(VALUES)).flatmap(
    lambda kind: st.lists(st.none() | VALUES[kind], min_size=3, max_size=3).map(
        lambda values: pa.array(values, kind)
    )
)


@settings(derandomize=True, deadline=None, database=None)
@given(st.dictionaries(TEXTS.filter(bool), COLUMNS, min_size=1, max_size=3), st.sampled_from(",\t"))
def test_tables_are_written_as_the_csv_module_writes_them(columns, delimiter):
    rows = [columns, *zip(*(each.to_pylist() for each in columns.values()), strict=True)]
    writer = csv.writer(expected := io.StringIO(), delimiter=delimiter, lineterminator="\n")
    writer.writerows([escape_cell(cell_text(value)) for value in row] for row in rows)
    assert "".join(table_text(pa.table(columns), TableStyle(delimiter))) == expected.getvalue()


def test_exports_and_sql_keep_all_digits():
    row = {"its_mz": 1 / 3, "flag": True, "sum": Decimal(7), "list": [1, 2], "none": None}
    _, line = table_text(pa.Table.from_pylist([row]), TSV)
    assert line == "0.3333333333333333\ttrue\t7\t[1, 2]\t\n"


def test_a_searchs_psms_tsv_is_rounded_and_reads_back(tmp_path):
    texts = ["plain", "", None, 'a "b"', "a\tb\nc", "=1+1", "µ", "-"]
    numbers = [1 / 3, None, 1e-40, 1234567.891, 0.0, -2.5, float("inf"), 7.0]
    columns = {"text": texts, "pep": numbers, "its_mz": numbers, "flag": [True, None] * 4}
    columns |= {"count": [None, *range(7)], "q_value": [0.0] * 8, "is_decoy": [False] * 8}
    write_psms_tsv(pa.table(columns), 0.01, path := tmp_path / "x.tsv")
    with path.open(encoding="utf-8", newline="") as file:
        text, pep, mz, flag, count, _ = zip(*csv.reader(file, delimiter="\t"), strict=True)
    assert text == ("text", "plain", "", "", 'a "b"', "a\tb\nc", "'=1+1", "µ", "-")
    assert pep == ("pep", "0.333333", "", "1e-40", "1.23457e+06", "0", "-2.5", "inf", "7")
    assert (mz[4], flag[1:3], count[1:3]) == ("1234567.89100", ("True", ""), ("", "0"))

"""Peptidoforms paired with the queries of a batch, for scoring outside a shortlist."""

from typing import NamedTuple

from pepspan_engine.runtime.arrays import Bytes, Ints


class Peptidoforms(NamedTuple):
    """Peptidoforms with their queries, one per row. The rows of one query are consecutive."""

    query: Ints
    length: Ints
    """In residues."""
    tokens: Bytes
    """[row, slot]; the slots after the C-terminus are undefined."""

"""Forms laid over the queries of a batch, outside any shortlist."""

from typing import NamedTuple

from pepspan_engine.runtime.arrays import Bytes, Ints


class Peptidoforms(NamedTuple):
    """Those of one query stand together."""

    query: Ints
    length: Ints
    tokens: Bytes
    """[form, slot]; whatever follows the C-terminus means nothing."""

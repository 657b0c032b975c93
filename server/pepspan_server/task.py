"""The kinds of analysis, and the interface that all of them have. It loads no kernel."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pepspan_engine.spectra.batch import Spectra
    from pepspan_server.given_matches import GivenMatch


class Task(StrEnum):
    """The kinds of analysis. Each is a command, and is stored as a search is."""

    SEARCH = "search"
    DENOVO = "denovo"
    DICTIONARY = "dictionary"
    RESCORE = "rescore"
    COMBINE = "combine"


class GivenRun(NamedTuple):
    name: str
    source: str
    spectra: Spectra
    matches: Sequence[GivenMatch] = ()
    """Another engine's, to be rescored."""

"""The kinds of task."""

from enum import StrEnum


class Task(StrEnum):
    """The kinds of analysis. Each is a command, and is stored as a search is."""

    SEARCH = "search"
    DENOVO = "denovo"
    DICTIONARY = "dictionary"
    RESCORE = "rescore"
    COMBINE = "combine"

"""The one family of errors that users see. Each says what is wrong, where, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class PepspanError(Exception):
    """The base class of errors caused by a wrong call or bad input.

    The command line prints one as a single line and exits with status 2.
    """


class SettingError(PepspanError):
    """A setting that cannot be understood, or that contradicts another."""


class InputError(PepspanError):
    """A file, index or store that is missing, damaged or of the wrong kind."""


class DamageError(InputError):
    """An index or a store whose files have changed since they were written."""


class OutputError(PepspanError):
    """A path that cannot be written to."""


class ClusterError(PepspanError):
    """A cluster that cannot be reached, or that fails to run its tasks."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ` Did you mean X?` for the known word nearest to `word`, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]}?" if nearest else ""

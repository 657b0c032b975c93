"""The error for work that the light install cannot do, since it lacks the libraries."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from pepspan_engine.runtime.errors import PepspanError


class InstallationError(PepspanError):
    """A command or function whose libraries are not installed."""


def is_full_install() -> bool:
    """Return whether the libraries are there that read and search spectra."""
    return find_spec("numba") is not None


@contextmanager
def needs_full_install() -> Iterator[None]:
    """Turn a missing library into an `InstallationError`, in a block or a decorated function."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if not library or library.startswith("pepspan"):
            raise
        raise InstallationError(
            f"this needs the full install of pepspan, and {library} is missing here. Run "
            "`pip install .` in pepspan's source folder, or use a server where you can: with "
            "--server HOST:PORT, or pepspan.Client."
        ) from None

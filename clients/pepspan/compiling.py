"""Telling the engine which feature is running, so that it compiles all its kernels together."""

from contextlib import AbstractContextManager

from pepspan_engine.runtime.ahead.features import compiling_ahead
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.support.resources import Resources


def compiling(feature: str, resources: Resources | None = None) -> AbstractContextManager[None]:
    """Return the context in which a feature runs, within these resources or else the default."""
    resources = resources or resolve(Resources, {})
    return compiling_ahead(feature, resources.threads, resources.compiling_bytes)

"""`pepspan.combine`. Like the rest of the API, it imports what it needs when it is called."""

from collections.abc import Iterable
from pathlib import Path

from pepspan.api import PathLike, SearchResult
from pepspan.reporting import reporter


def combine(
    store: PathLike,
    search_ids: str | Iterable[str] = (),
    *,
    progress: bool = False,
    **settings: object,
) -> SearchResult:
    """Judge the peptides and proteins of several searches together, and add that to `store`.

    The searches must be of one index; by default they are all that the store has. `settings` are
    the flags of `pepspan combine`.
    """
    from pepspan_engine.settings import resolve
    from pepspan_server.proteins.combination import combine_searches
    from pepspan_server.settings import CombineSettings
    from pepspan_server.store import Store

    own, resolved = Store(Path(store)), resolve(CombineSettings, settings)
    named = [search_ids] if isinstance(search_ids, str) else list(search_ids)
    with reporter(progress) as report:
        search_id = own.commit(combine_searches(own, named, resolved, report))
    return SearchResult(own.directory.absolute(), search_id)

"""The HTML of the status page. The template escapes every text that it is given."""

import base64
import hashlib
import json
from collections import Counter
from datetime import UTC, datetime, timedelta
from importlib import resources
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined

from pepspan_server.service.access import Caller, Role
from pepspan_server.service.status.links import links_of
from pepspan_server.service.status.source import StatusSource
from pepspan_server.service.status.trends import instruments, start_of
from pepspan_server.store.hit_store import FAILED, FINISHED, UNFINISHED
from pepspan_server.store.summary import SearchInfo

LISTED = 1000
"""The latest searches that the charts draw on, and that the table can show."""
SHOWN = 15
"""The ended searches that the table shows at first."""

_REFRESH_SECONDS = 10
_DAMAGED = "damaged"


class _SearchRow(NamedTuple):
    info: SearchInfo
    state: str
    start: datetime | None
    links: list[tuple[str, str]]


class StatusPage:
    """The page's template, and the Content Security Policy that admits its style and script."""

    def __init__(self) -> None:
        style = _asset("reports", "page.css") + _asset("service.status", "status.css")
        script = _asset("service.status", "status.js")
        self.policy = (
            "default-src 'none'; img-src data:; connect-src 'self'; "
            f"style-src {_hash_source(style)}; script-src {_hash_source(script)}"
        )
        jinja = Environment(
            autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        jinja.filters |= {"grouped": "{:,}".format, "age": _age, "from_json": _from_json}
        constants = {"style": style, "script": script, "refresh_seconds": _REFRESH_SECONDS}
        self._template = jinja.from_string(_asset("service.status", "status.html"), constants)

    def html(self, source: StatusSource, caller: Caller, shows_all: bool) -> str:
        """Return the page as this caller may see it now."""
        listed, now = source.listed(caller, LISTED), datetime.now(UTC)
        rows = [_row(info) for info, _ in reversed(listed)]
        ended = [row for row in rows if row.state != UNFINISHED]
        today = [row for row in ended if row.start and now - row.start < timedelta(days=1)]
        states = Counter(row.state for row in today)
        return self._template.render(
            now=now,
            caller=caller.name,
            sees_all=Role.READ_ALL in caller.roles,
            running=[row for row in rows if row.state == UNFINISHED],
            recent=ended if shows_all else ended[:SHOWN],
            ended=len(ended),
            can_shorten=shows_all and len(ended) > SHOWN,
            finished_today=states[FINISHED],
            failed_today=states[FAILED] + states[_DAMAGED],
            psms_today=sum(row.info.psms or 0 for row in today),
            instruments=instruments(listed),
            indexes=source.indexes(),
        )


def _row(info: SearchInfo) -> _SearchRow:
    state = _DAMAGED if info.status == FINISHED and info.failure else info.status
    return _SearchRow(info, state, start_of(info), links_of(info) if state == FINISHED else [])


def _age(start: datetime, now: datetime) -> str:
    """Return how long ago something began, in its largest unit of which there are two."""
    seconds = max(0, int((now - start).total_seconds()))
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:,} {unit} ago"
    return f"{seconds} s ago"


def _from_json(text: str) -> object:
    return json.loads(text or "{}")


def _asset(package: str, name: str) -> str:
    return (resources.files(f"pepspan_server.{package}") / "assets" / name).read_text("utf-8")


def _hash_source(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

"""Conversion of results to and from messages. It loads no heavy library."""

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, TypeVar

from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service.wire_settings import task_message, task_of
from pepspan_server.store.summary import Accepted, SearchInfo
from pepspan_server.task import Task

MAX_MESSAGE_BYTES = 4 << 20
REFUSAL_MARK = "pepspan-refusal"
"""The key of the trailing metadata that marks an error as the server's own, not gRPC's."""
MOST_PATH, MOST_RUNS = 4096, 10_000
"""The most characters in a run's name or source, and the most runs in one search."""

Entry = TypeVar("Entry", pb.Hit, pb.SearchInfo)

_LIST_BYTES = MAX_MESSAGE_BYTES - (1 << 16)
_PLAIN_FIELDS = (
    "search_id",
    "status",
    "scored_by",
    "spectra",
    "matched",
    "owner",
    "progress",
    "failure",
)
"""The fields that are the same in a `SearchInfo` and in its message."""


def hit_messages(columns: Mapping[str, list[Any]]) -> list[pb.Hit]:
    """Return a message for each row of the columns, which are named as the fields of `Hit`."""
    return [
        pb.Hit(**dict(zip(columns, row, strict=True)))
        for row in zip(*columns.values(), strict=True)
    ]


def in_messages(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """Yield hits or summaries in lists that each fit in one message."""
    part, size = list[Entry](), 0
    for entry in entries:
        own = entry.ByteSize() + 8  # It has a tag and a length before it.
        if (size := size + own) > _LIST_BYTES and part:
            yield part
            part, size = [], own
        part.append(entry)
    if part:
        yield part


def info_message(info: SearchInfo) -> pb.SearchInfo:
    """Return a search's summary as a message."""
    return pb.SearchInfo(
        **{name: getattr(info, name) for name in _PLAIN_FIELDS},
        settings_json=json.dumps(info.settings),
        skipped=info.skipped,
        task=task_message(Task(info.task)),
        counts=[pb.Count(what=what, count=count) for what, count in info.counts.items()],
        accepted=[
            pb.ClassCount(search_class=name, **each._asdict())
            for name, each in info.accepted.items()
        ],
        failed_runs=info.failed_runs,
        files=info.files,
        started_at=info.started_at.timestamp() if info.started_at else None,
        psms=info.psms,
    )


def info_of(message: pb.SearchInfo) -> SearchInfo:
    """Return the search's summary that a message holds."""
    has_start = message.HasField("started_at")
    return SearchInfo(
        **{name: getattr(message, name) for name in _PLAIN_FIELDS},
        settings=json.loads(message.settings_json),
        skipped=dict(message.skipped),
        task=str(task_of(message.task)),
        counts={each.what: each.count for each in message.counts},
        accepted={
            each.search_class: Accepted(each.psms, each.peptides) for each in message.accepted
        },
        failed_runs=dict(sorted(message.failed_runs.items())),
        files=list(message.files),
        started_at=datetime.fromtimestamp(message.started_at, UTC) if has_start else None,
        psms=message.psms if message.HasField("psms") else None,
    )

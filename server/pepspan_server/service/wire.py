"""Conversion of results to and from messages. It loads no heavy library."""

import json
from collections.abc import Mapping
from typing import Any

from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service.wire_settings import task_message, task_of
from pepspan_server.store.summary import Accepted, SearchInfo
from pepspan_server.task import Task

MAX_MESSAGE_BYTES = 4 << 20
REFUSAL_MARK = "pepspan-refusal"
"""The key of the trailing metadata that marks an error as the server's own, not gRPC's."""
MOST_TEXT = 500
"""The most bytes in a name or a spectrum's id.

With the limit on a batch's spectra, it bounds the size of the answer to a batch.
"""


def hit_messages(columns: Mapping[str, list[Any]]) -> list[pb.Hit]:
    """Return a message for each row of the columns, which are named as the fields of `Hit`."""
    return [
        pb.Hit(**dict(zip(columns, row, strict=True)))
        for row in zip(*columns.values(), strict=True)
    ]


def info_message(info: SearchInfo) -> pb.SearchInfo:
    """Return a search's summary as a message."""
    return pb.SearchInfo(
        search_id=info.search_id,
        status=info.status,
        settings_json=json.dumps(info.settings),
        scored_by=info.scored_by,
        spectra=info.spectra,
        matched=info.matched,
        skipped=info.skipped,
        task=task_message(Task(info.task)),
        counts=[pb.Count(what=what, count=count) for what, count in info.counts.items()],
        accepted=[
            pb.ClassCount(search_class=name, **each._asdict())
            for name, each in info.accepted.items()
        ],
    )


def info_of(message: pb.SearchInfo) -> SearchInfo:
    """Return the search's summary that a message holds."""
    return SearchInfo(
        search_id=message.search_id,
        status=message.status,
        settings=json.loads(message.settings_json),
        scored_by=message.scored_by,
        spectra=message.spectra,
        matched=message.matched,
        skipped=dict(message.skipped),
        task=str(task_of(message.task)),
        counts={each.what: each.count for each in message.counts},
        accepted={
            each.search_class: Accepted(each.psms, each.peptides) for each in message.accepted
        },
    )

"""Conversion of tasks, settings and results to and from messages. It loads no heavy library."""

import json
from collections.abc import Mapping
from typing import Any, cast

from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.settings import declared, describe, resolve
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.plan import SETTINGS
from pepspan_server.store.summary import Accepted, SearchInfo
from pepspan_server.task import Task

MAX_MESSAGE_BYTES = 4 << 20
REFUSAL_MARK = "pepspan-refusal"
"""The key of the trailing metadata that marks an error as the server's own, not gRPC's."""
MOST_TEXT = 500
"""The most bytes in a name or a spectrum's id.

With the limit on a batch's spectra, it bounds the size of the answer to a batch.
"""


def task_message(task: Task) -> pb.Task:
    """Return a task as its value in the wire's enum."""
    return cast(pb.Task, pb.Task.Value(f"TASK_{task.name}"))


def task_of(number: int) -> Task:
    """Return the task of a value of the wire's enum."""
    if number not in pb.Task.values():
        raise InputError(f"this pepspan knows no task {number}; upgrade it.")
    return Task[pb.Task.Name(number).removeprefix("TASK_")]


def settings_message(given: Mapping[str, object], task: Task = Task.SEARCH) -> pb.Settings:
    """Return a task's settings as a message, with every default spelled out.

    They are resolved on the client too, so that a mistake is noticed without a server.
    """
    message = pb.Settings()
    for name, value in describe(resolve(SETTINGS[task], given)).items():
        if isinstance(value, list):
            getattr(message, name).extend(value or ["none"])
        # A server of an earlier release cannot learn isotope errors, and takes its own default.
        elif (name, value) != ("isotope_errors", "auto"):
            setattr(message, name, str(value))
    return message


def settings_of(message: pb.Settings, task: Task = Task.SEARCH) -> Any:
    """Return the task's resolved settings from a message, leaving out the model."""
    if task not in SETTINGS:
        raise SettingError(f"the task {task} takes no spectra; run `pepspan {task}` on the store.")
    given = {field.name: v if isinstance(v, str) else list(v) for field, v in message.ListFields()}
    settings = {name: value for name, value in given.items() if name not in ("model", "model_json")}
    if unknown := settings.keys() - declared(SETTINGS[task]).keys():
        raise SettingError(f"the task {task} has no setting {min(unknown)}; leave it empty.")
    return resolve(SETTINGS[task], settings)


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

"""Tasks, settings and results to the wire's messages and back. It loads no heavy library."""

import json
from collections.abc import Mapping
from typing import Any, cast

from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.settings import declared, describe, resolve
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.store.summary import Accepted, SearchInfo
from pepspan_server.task import Task
from pepspan_server.tasks import SETTINGS

MOST_MESSAGE_BYTES = 4 << 20
REFUSAL_MARK = "pepspan-refusal"
MOST_TEXT = 500
"""Bytes of a name or a spectrum's id. With the limit on spectra it bounds the answer to a batch."""


def task_message(task: Task) -> pb.Task:
    return cast(pb.Task, pb.Task.Value(f"TASK_{task.name}"))


def task_of(number: int) -> Task:
    if number not in pb.Task.values():
        raise InputError(f"this pepspan knows no task {number}; upgrade it.")
    return Task[pb.Task.Name(number).removeprefix("TASK_")]


def settings_message(given: Mapping[str, object], task: Task = Task.SEARCH) -> pb.Settings:
    """Settings are resolved here too, so that a mistake needs no server to be noticed."""
    message = pb.Settings()
    for name, value in describe(resolve(SETTINGS[task], given)).items():
        if isinstance(value, list):
            getattr(message, name).extend(value or ["none"])
        else:
            setattr(message, name, str(value))
    return message


def settings_of(message: pb.Settings, task: Task = Task.SEARCH) -> Any:
    if task not in SETTINGS:
        raise SettingError(f"the task {task} takes no spectra; run `pepspan {task}` on the store.")
    given = {field.name: v if isinstance(v, str) else list(v) for field, v in message.ListFields()}
    own = {name: value for name, value in given.items() if name not in ("model", "model_json")}
    if strangers := own.keys() - declared(SETTINGS[task]).keys():
        raise SettingError(f"the task {task} has no setting {min(strangers)}; leave it empty.")
    return resolve(SETTINGS[task], own)


def hit_messages(columns: Mapping[str, list[Any]]) -> list[pb.Hit]:
    return [
        pb.Hit(**dict(zip(columns, row, strict=True)))
        for row in zip(*columns.values(), strict=True)
    ]


def info_message(info: SearchInfo) -> pb.SearchInfo:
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

"""Conversion of tasks and their settings to and from messages. It loads no heavy library."""

from collections.abc import Mapping
from typing import Any, cast

from pepspan_engine.runtime.errors import InputError, SettingError
from pepspan_engine.runtime.settings import declared, describe, resolve
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.plan import SETTINGS
from pepspan_server.task import Task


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

    They are resolved on the client too, so that a mistake is noticed without a server. Those that
    cannot be resolved here are sent as they were written, for the server to check.
    """
    unchecked = _needing_unimod(given, task)
    resolved = resolve(SETTINGS[task], {**given, **dict.fromkeys(unchecked)})
    message = pb.Settings()
    for name, value in (describe(resolved) | unchecked).items():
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


def _needing_unimod(given: Mapping[str, object], task: Task) -> dict[str, list[str]]:
    """Return the texts of the settings that name a rare modification, if psims is not installed.

    Only psims has the whole of Unimod, and the light install lacks it.
    """
    texts = {}
    for name, setting in declared(SETTINGS[task]).items():
        if setting.repeats and (value := given.get(name)) is not None:
            try:
                setting.resolve(value)
            except ModuleNotFoundError:
                parts: Any = value if type(value) in (list, tuple) else [value]
                texts[name] = [str(part) for part in parts]
    return texts

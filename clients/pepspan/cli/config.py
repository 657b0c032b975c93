"""Reading settings files: TOML whose keys are the commands' flags."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from pepspan_engine.runtime.errors import InputError, SettingError, suggestion
from pepspan_indexer.support.text_files import decode, read_chunks

_MAY_BE_PATHS = ("index", "model", "splice_model")
"""The settings that take a path or a name: of a server's index, or of a shipped model."""


def read_config(path: Path, command: str, commands: Mapping[str, click.Command]) -> dict[str, Any]:
    """Return one command's settings by their names in Python.

    Top-level keys apply to every command that has them, and a table's keys only to the command that
    it is named for.
    """
    try:
        content = tomllib.loads(decode(b"".join(read_chunks(path))))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path}: is not TOML: {error}. Text goes in quotes, as "20ppm".'
        ) from None
    if command not in commands:
        raise SettingError(f'there is no command "{command}".{suggestion(command, commands)}')
    options = {name: dict(_options_by_key(each)) for name, each in commands.items()}
    options = {name: keys for name, keys in options.items() if _takes_config(commands[name])}
    if command not in options:
        raise SettingError(f"`pepspan {command}` takes no settings file.")
    anywhere = {key: option for keys in options.values() for key, option in keys.items()}
    tables = {key: content.pop(key) for key in list(content) if isinstance(content[key], dict)}
    for name in tables.keys() - options.keys():
        raise SettingError(
            f"{path}: [{name}] is not a command with --config.{suggestion(name, options)}"
        )
    shared = _by_python_name(path, content, anywhere)
    by_command = {
        name: _by_python_name(path, table, options[name]) for name, table in tables.items()
    }
    is_local = command != "watch" and "server" not in shared | by_command.get(command, {})
    accepted = {option.name: option for option in options[command].values()}
    if command == "train":
        # For `train` a store is the training set, not the place for results.
        shared.pop("store", None)
    given = shared | by_command.get(command, {})
    return {
        name: _flag_value(path, accepted[name], value, name == "model" or is_local)
        for name, value in given.items()
        if name in accepted
    }


def _takes_config(command: click.Command) -> bool:
    return any("--config" in each.opts for each in command.params)


def _options_by_key(command: click.Command) -> Iterator[tuple[str, click.Option]]:
    """Yield each option of a command under each key that a file may use for it."""
    for option in command.params:
        if isinstance(option, click.Option) and option.name and option.expose_value:
            yield from ((_normalised(key), option) for key in (option.name, *option.opts))


def _normalised(key: str) -> str:
    return key.lower().replace("_", "-").lstrip("-")


def _by_python_name(
    path: Path, table: dict[str, Any], options: Mapping[str, click.Option]
) -> dict[str, Any]:
    """Return a table's values by their names in Python; refuse unknown and repeated keys."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        if (option := options.get(_normalised(key))) is None:
            raise SettingError(
                f'{path}: unknown setting "{key}".{suggestion(_normalised(key), options)}'
            )
        # A settings file often travels with the data, and must not be able to run a program.
        if option.name == "convert":
            raise SettingError(f"{path}: a file cannot set a command; give --convert as a flag.")
        if option.name in found:
            raise SettingError(f"{path}: {option.opts[0]} is set twice, once as {key}.")
        found[str(option.name)] = value
    return found


def _flag_value(path: Path, option: click.Option, value: Any, may_be_local: bool) -> Any:
    """Return a TOML value as the option would receive it from the command line.

    Relative paths start at the file's folder, so that the file means the same from anywhere.
    """
    parts = value if isinstance(value, list) else [value]
    if option.is_flag != isinstance(value, bool) or any(isinstance(p, list | dict) for p in parts):
        wanted = "true or false" if option.is_flag else "text, a number or a list of those"
        raise SettingError(f"{path}: {option.opts[0][2:]} takes {wanted}.")
    if option.is_flag:
        return value
    texts = [str(part) for part in parts]
    if isinstance(option.type, click.Path):
        if len(texts) != 1 and not option.multiple:
            raise SettingError(f"{path}: {option.opts[0][2:]} takes one path.")
        texts = [_resolved_path(path, text) for text in texts]
    elif option.name == "indexes":
        texts = [
            f"{name}={_resolved_path(path, place)}"
            for name, _, place in (t.partition("=") for t in texts)
        ]
    elif option.name in _MAY_BE_PATHS and may_be_local:
        places = [_resolved_path(path, text) for text in texts]
        texts = [p if os.path.exists(p) else t for p, t in zip(places, texts, strict=True)]  # noqa: PTH110
    if option.multiple:
        return texts or ["none"] * str(option.name).endswith("_mods")
    return ",".join(texts)


def _resolved_path(file: Path, text: str) -> str:
    """Return a path from a settings file, with `~` expanded and relative to the file's folder."""
    if "\0" in text:
        raise SettingError(f"{file}: {text!r} is not a path.")
    return str(file.parent / os.path.expanduser(text))  # noqa: PTH111

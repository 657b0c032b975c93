"""Settings files: TOML whose keys are the flags."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from pepspan_engine.runtime.errors import InputError, SettingError, suggestion
from pepspan_indexer.support.text_files import decode, read_chunks

_MAY_BE_PATHS = ("index", "model")
"""These take a name too: of a server's index, or of a shipped model."""


def read_config(path: Path, command: str, commands: Mapping[str, click.Command]) -> dict[str, Any]:
    """Return one command's settings by their names in Python.

    Keys at the top serve every command that has them, and those of a table only its command.
    """
    try:
        content = tomllib.loads(decode(b"".join(read_chunks(path))))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path}: is not TOML: {error}. Text goes in quotes, as "20ppm".'
        ) from None
    if command not in commands:
        raise SettingError(f'there is no command "{command}".{suggestion(command, commands)}')
    options = {name: dict(_options(each)) for name, each in commands.items()}
    options = {name: own for name, own in options.items() if _takes_a_file(commands[name])}
    if command not in options:
        raise SettingError(f"`pepspan {command}` takes no settings file.")
    anywhere = {key: option for own in options.values() for key, option in own.items()}
    tables = {key: content.pop(key) for key in list(content) if isinstance(content[key], dict)}
    for name in tables.keys() - options.keys():
        raise SettingError(
            f"{path}: [{name}] is no command that reads it.{suggestion(name, options)}"
        )
    shared = _checked(path, content, anywhere)
    by_command = {name: _checked(path, table, options[name]) for name, table in tables.items()}
    is_local = command != "watch" and "server" not in shared | by_command.get(command, {})
    own = {option.name: option for option in options[command].values()}
    if command == "train":
        # There a store is something to learn from, not the place for results.
        shared.pop("store", None)
    given = shared | by_command.get(command, {})
    return {
        name: _value(path, own[name], value, name == "model" or is_local)
        for name, value in given.items()
        if name in own
    }


def _takes_a_file(command: click.Command) -> bool:
    return any("--config" in each.opts for each in command.params)


def _options(command: click.Command) -> Iterator[tuple[str, click.Option]]:
    for option in command.params:
        if isinstance(option, click.Option) and option.name and option.expose_value:
            yield from ((_plain(key), option) for key in (option.name, *option.opts))


def _plain(key: str) -> str:
    return key.lower().replace("_", "-").lstrip("-")


def _checked(
    path: Path, table: dict[str, Any], options: Mapping[str, click.Option]
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in table.items():
        if (option := options.get(_plain(key))) is None:
            raise SettingError(
                f'{path}: unknown setting "{key}".{suggestion(_plain(key), options)}'
            )
        if option.name in found:
            raise SettingError(f"{path}: {option.opts[0]} is set twice, once as {key}.")
        found[str(option.name)] = value
    return found


def _value(path: Path, option: click.Option, value: Any, may_be_local: bool) -> Any:
    """Paths count from the file's folder, so that it means the same from anywhere."""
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
        texts = [_beside(path, text) for text in texts]
    elif option.name == "indexes":
        texts = [
            f"{name}={_beside(path, own)}" for name, _, own in (t.partition("=") for t in texts)
        ]
    elif option.name in _MAY_BE_PATHS and may_be_local:
        texts = [own if os.path.exists(own := _beside(path, text)) else text for text in texts]  # noqa: PTH110
    if option.multiple:
        return texts or ["none"] * str(option.name).endswith("_mods")
    return ",".join(texts)


def _beside(file: Path, text: str) -> str:
    if "\0" in text:
        raise SettingError(f"{file}: {text!r} is no path.")
    return str(file.parent / os.path.expanduser(text))  # noqa: PTH111

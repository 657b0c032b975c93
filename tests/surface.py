"""The surface that users build on: commands, Python names, the wire contract and SQL views.

`released_surface.txt` records it as released, and `test_surface.py` holds the code to that record.
At a release, add what is new to the record with

    python -m tests.surface

which refuses to drop or change anything that is recorded. The record is never edited by hand.
"""

import ast
import dataclasses
import inspect
import re
import sys
import tempfile
import textwrap
import types
import typing
from pathlib import Path
from random import Random

import click
import duckdb
import pyarrow as pa
from google.protobuf import descriptor_pb2
from numpy.typing import ArrayLike

import pepspan
from pepspan.cli.commands import commands
from pepspan_proto.v1 import pepspan_pb2
from pepspan_server.store.hit_store import Store

RECORD = Path(__file__).with_name("released_surface.txt")
HEADER = "# The released surface, written by `python -m tests.surface`. Never edit it by hand.\n"
REQUIRED = "required"


def current_surface(folder):
    """Return the facts of each entry of the surface, by its name. `folder` is for scratch files.

    A name is a path of words, as "command search --fdr". A fact is a text, as "default=0.01".
    """
    return {
        **command_entries(commands),
        **python_entries(pepspan),
        **proto_entries(proto_file()),
        **view_entries("store", empty_store(folder / "store")),
        **view_entries("index", _small_index(folder / "index")),
    }


# A default may give way to `auto`, which learns a value and falls back on the released one.
NOW_LEARNED = {
    f"command {command} {flag}": f"default={released}"
    for command in ("search", "watch")
    for flag, released in (("--precursor-tol", "20ppm"), ("--isotope-errors", "0,1"))
} | {f"command {command} --max-intron": "default=3000" for command in ("index", "search")}


def breaks(released, current):
    """Return a sentence for each difference that would break a user of the released surface."""
    found = []
    for name, facts in released.items():
        kept = [*current.get(name, ()), REQUIRED]
        kept += [NOW_LEARNED[name]] if name in NOW_LEARNED and "default=auto" in kept else []
        if name not in current:
            found.append(f"{name} is gone")
        elif lost := [fact for fact in facts if fact not in kept]:
            found.append(f"{name} had {lost} and now has {current[name]}")
    for name, facts in current.items():
        owner = name.rpartition(" ")[0]
        if REQUIRED in facts and owner in released and REQUIRED not in released.get(name, ()):
            found.append(f"{name} is newly required")
    return found


def read_record(path=RECORD):
    lines = path.read_text(encoding="utf-8").removeprefix(HEADER).splitlines()
    return {name: facts for name, *facts in (line.split(" ; ") for line in lines)}


def extend_record(current, path=RECORD):
    """Write `current` as the record, unless that would drop or change something recorded."""
    if found := breaks(read_record(path) if path.exists() else {}, current):
        sys.exit("\n".join(found))
    lines = (" ; ".join([name, *facts]) + "\n" for name, facts in current.items())
    path.write_text(HEADER + "".join(lines), encoding="utf-8")


def command_entries(group):
    """Return the entries of a click group: its commands, their arguments, flags and choices."""
    entries, help_flags = {}, group.context_settings.get("help_option_names", ["--help"])
    for name, command in [("pepspan", group), *sorted(group.commands.items())]:
        entries[owner := f"command {name}"] = []
        entries |= {f"{owner} {flag}": [] for flag in help_flags if command is group}
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        takes_config = any("--config" in each.opts for each in command.params)
        for parameter in command.params:
            facts = _parameter_facts(parameter, takes_config)
            if parameter in arguments:
                words = [f"argument-{arguments.index(parameter) + 1}"]
            else:
                words = [*parameter.opts, *parameter.secondary_opts]
            for word in words:
                entries[f"{owner} {word}"] = facts
                for choice in getattr(parameter.type, "choices", ()):
                    entries[f"{owner} {word} {choice}"] = []
    return entries


def _parameter_facts(parameter, takes_config):
    # The flag of a declared setting passes None when it is not given; its help has the default.
    is_setting = parameter.callback is not None and parameter.expose_value
    facts = [f"type={parameter.type.name}"]
    facts += ["repeats"] * (parameter.multiple or parameter.nargs == -1)
    if parameter.required:
        facts.append(REQUIRED)
    elif is_setting:
        facts.append("default=" + re.search(r"\[default: (.*)\]$", parameter.help)[1])
    elif (default := parameter.to_info_dict()["default"]) is not None:
        facts.append(f"default={default}")
    if isinstance(parameter, click.Option) and (is_setting or takes_config):
        # It is a keyword in Python, or a key of a settings file.
        facts += [f"keyword={parameter.name}"] * parameter.expose_value
    return facts


def python_entries(package):
    """Return the entries of the names in a package's `__all__`."""
    public = {name: getattr(package, name) for name in package.__all__}
    entries = {}
    for name, value in public.items():
        describe = _class_entries if inspect.isclass(value) else _function_entries
        entries |= describe(f"python {name}", value, list(public.values()))
    return entries


def _function_entries(name, function, public, skipped=0):
    hints = _hints(function)
    entries = {name: ["callable", *_type_facts("returns", hints, "return", public)]}
    parameters = list(inspect.signature(function).parameters.values())[skipped:]
    for position, parameter in enumerate(parameters, 1):
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind)
        facts = _type_facts("type", hints, parameter.name, public)
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            facts.append(f"position={position}")
        if not stars:
            is_required = parameter.default is parameter.empty
            facts.append(REQUIRED if is_required else f"default={parameter.default!r}")
        entries[f"{name} {stars or parameter.name}"] = facts
    return entries


def _class_entries(name, kind, public):
    bases = [base for base in kind.__mro__[1:-1] if not _is_internal(base, public)]
    entries = {name: ["class", *(f"base={base.__name__}" for base in bases)]}
    if inspect.isfunction(constructor := kind.__init__):
        # A user cannot call a constructor that needs an internal object.
        hints, parameters = _hints(constructor), inspect.signature(kind).parameters.values()
        needed = [hints.get(each.name) for each in parameters if each.default is each.empty]
        if not any(_is_internal(hint, public) for hint in needed):
            entries |= _function_entries(f"{name}.__init__", constructor, public, skipped=1)
    for attribute in _attributes(kind):
        facts = _type_facts("type", _hints(kind), attribute, public)
        entries[f"{name}.{attribute}"] = ["attribute", *facts]
    for member, value in inspect.getmembers(kind):
        if member.startswith("_") and member not in ("__enter__", "__exit__", "__iter__"):
            continue
        if isinstance(value, property):
            facts = _type_facts("type", _hints(value.fget), "return", public)
            entries[f"{name}.{member}"] = ["attribute", *facts]
        elif inspect.isfunction(value):
            entries |= _function_entries(f"{name}.{member}", value, public, skipped=1)
    return entries


def _attributes(kind):
    """Return the public fields of a dataclass, or the public attributes that `__init__` sets."""
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
    elif inspect.isfunction(kind.__init__):
        nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind.__init__))))
        stored = (n for n in nodes if isinstance(n, ast.Attribute) and type(n.ctx) is ast.Store)
        names = [node.attr for node in stored if ast.unparse(node.value) == "self"]
    else:
        names = []
    return [name for name in names if not name.startswith("_")]


def _hints(annotated):
    # The API imports these only for type checkers.
    names = {"pa": pa, "duckdb": duckdb, "ArrayLike": ArrayLike}
    return typing.get_type_hints(annotated, localns=names)


def _is_internal(hint, public):
    """Return whether a type names a class of pepspan that is not public."""
    own = inspect.isclass(hint) and hint.__module__.startswith("pepspan") and hint not in public
    return own or any(_is_internal(part, public) for part in typing.get_args(hint))


def _type_facts(label, hints, key, public):
    if key not in hints or _is_internal(hints[key], public):
        return []
    return [f"{label}={_type_text(hints[key])}"]


def _type_text(hint):
    """Return a type without module names, alike in every version of Python and numpy."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if hint == ArrayLike:
        return "ArrayLike"
    if origin in (typing.Union, types.UnionType):
        return " | ".join(sorted(map(_type_text, parts)))
    if origin is not None:
        return f"{_type_text(origin)}[{', '.join(map(_type_text, parts))}]"
    return "None" if hint is types.NoneType else getattr(hint, "__name__", repr(hint))


def proto_file():
    """Return a copy of the wire contract's descriptor."""
    return descriptor_pb2.FileDescriptorProto.FromString(pepspan_pb2.DESCRIPTOR.serialized_pb)


def proto_entries(file):
    """Return the entries of a `FileDescriptorProto`: its services, messages and enums."""
    entries = {}
    for service in file.service:
        entries[owner := f"service {file.package}.{service.name}"] = []
        for method in service.method:
            entries[f"{owner} {method.name}"] = [
                f"takes={'stream ' * method.client_streaming}{method.input_type[1:]}",
                f"returns={'stream ' * method.server_streaming}{method.output_type[1:]}",
            ]
    return entries | _type_entries(file.package, file.message_type, file.enum_type)


def _type_entries(scope, messages, enums):
    entries = {}
    for enum in enums:
        entries[owner := f"enum {scope}.{enum.name}"] = []
        entries |= {f"{owner} {value.name}": [f"number={value.number}"] for value in enum.value}
    for message in messages:
        entries[owner := f"message {scope}.{message.name}"] = []
        for field in message.field:
            kind = field.type_name[1:] or field.Type.Name(field.type).removeprefix("TYPE_").lower()
            if field.proto3_optional:
                label = "optional"
            elif field.HasField("oneof_index"):
                label = f"oneof={message.oneof_decl[field.oneof_index].name}"
            else:
                label = "repeated" if field.label == field.LABEL_REPEATED else "singular"
            entries[f"{owner} {field.name}"] = [f"number={field.number}", f"type={kind}", label]
        entries |= _type_entries(f"{scope}.{message.name}", message.nested_type, message.enum_type)
    return entries


def view_entries(kind, directory):
    """Return the entries of the SQL views of a store or an index, and of their columns."""
    entries = {}
    with pepspan.connect(directory) as connection:
        for (view,) in connection.sql("SHOW TABLES").fetchall():
            entries[owner := f"{kind}-view {view}"] = []
            for column, sql_type, *_ in connection.sql(f"DESCRIBE {view}").fetchall():
                entries[f"{owner} {column}"] = [f"type={sql_type}"]
    return entries


def empty_store(directory):
    """Make a store without searches, so that every column of a view comes from the code."""
    Store(directory).create()
    return directory


def _small_index(directory):
    """Build an index of proteins and a genome, which has every view."""
    random, sources = Random(1), {}
    for keyword, letters in (("proteins", "ACDEFGHIKLMNPQRSTVWY"), ("genome", "ACGT")):
        sources[keyword] = directory.with_name(f"{keyword}.fasta")
        sources[keyword].write_text(f">one\n{''.join(random.choices(letters, k=2000))}\n")
    return pepspan.index(directory, **sources)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        extend_record(current_surface(Path(scratch)))

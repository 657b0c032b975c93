"""What was released keeps working: the surface may grow, but nothing in it may go or change.

`surface.py` says how the record is made, and how to add to it at a release.
"""

import dataclasses
from copy import copy
from types import SimpleNamespace

import click
import pytest

import pepspan
from pepspan.cli.commands import commands
from pepspan_server.store import schema
from tests import surface


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    return surface.current_surface(tmp_path_factory.mktemp("surface"))


def test_the_released_surface_is_intact(current):
    assert surface.breaks(surface.read_record(), current) == []


def test_the_record_covers_every_part_and_names_no_internal_class():
    record = surface.read_record()
    parts = {"command", "python", "service", "message", "enum", "store-view", "index-view"}
    assert {name.split()[0] for name in record} == parts
    # The values of this field are of an internal class, and so is a stream's connection.
    assert record["python SearchInfo.accepted"] == ["attribute"]
    assert "python SearchStream.__init__" not in record


def test_the_loss_of_any_entry_is_noticed(current):
    record = surface.read_record()
    for name in record:
        rest = {other: facts for other, facts in current.items() if other != name}
        assert f"{name} is gone" in surface.breaks({name: record[name]}, rest)


def breaks_of(current, part, entries):
    """Return the breaks if the entries whose names begin with `part` were these instead."""
    others = {name: facts for name, facts in current.items() if not name.startswith(part)}
    return surface.breaks(surface.read_record(), others | entries)


@pytest.fixture
def command_breaks(current, monkeypatch):
    def with_parameters(name, parameters):
        monkeypatch.setattr(commands.commands[name], "params", parameters)
        return breaks_of(current, "command", surface.command_entries(commands))

    return with_parameters


def test_a_removed_flag_is_noticed(command_breaks):
    kept = [each for each in commands.commands["search"].params if each.name != "fdr"]
    assert command_breaks("search", kept) == ["command search --fdr is gone"]


def test_a_changed_default_is_noticed(command_breaks):
    parameters = {each.name: copy(each) for each in commands.commands["watch"].params}
    parameters["settle"].default = 11
    parameters["fdr"].help = "[default: 0.05]"
    found = command_breaks("watch", list(parameters.values()))
    assert [each.split()[2] for each in found] == ["--settle", "--fdr"]


def test_a_new_flag_passes_unless_it_is_required(command_breaks):
    old = commands.commands["plot"].params
    assert command_breaks("plot", [*old, click.Option(["--new"])]) == []
    assert command_breaks("plot", [*old, click.Option(["--new"], required=True)]) == [
        "command plot --new is newly required"
    ]


def python_breaks(current, without=(), **replaced):
    public = {name: getattr(pepspan, name) for name in pepspan.__all__ if name not in without}
    package = SimpleNamespace(__all__=list(public | replaced), **public | replaced)
    return breaks_of(current, "python", surface.python_entries(package))


def test_a_removed_name_method_or_property_is_noticed(current, monkeypatch):
    assert "python sql is gone" in python_breaks(current, without=["sql"])
    monkeypatch.delattr(pepspan.Client, "close")
    monkeypatch.delattr(pepspan.SearchResult, "loci")
    assert python_breaks(current) == [
        "python Client.close is gone",
        "python SearchResult.loci is gone",
    ]


def test_a_removed_field_is_noticed(current):
    fields = [(each.name, each.type) for each in dataclasses.fields(pepspan.Hit)]
    hit = dataclasses.make_dataclass("Hit", [each for each in fields if each[0] != "pep"])
    assert "python Hit.pep is gone" in python_breaks(current, Hit=hit)


def test_a_signature_may_only_gain_optional_parameters(current):
    def sql_breaks(function):
        function.__annotations__ = pepspan.sql.__annotations__ | {"store": pepspan.api.PathLike}
        return [each.split()[2] for each in python_breaks(current, sql=function)]

    assert sql_breaks(lambda store, query, limit=None: None) == []
    assert sql_breaks(lambda store, query, limit: None) == ["limit"]
    assert sql_breaks(lambda query, store: None) == ["store", "query"]
    assert sql_breaks(lambda store, *, query: None) == ["query"]
    assert sql_breaks(lambda store: None) == ["query"]


def test_a_removed_call_or_a_changed_field_of_the_wire_is_noticed(current):
    file = surface.proto_file()
    (methods,) = (service.method for service in file.service)
    methods.remove(next(each for each in methods if each.name == "Sql"))
    precursor = next(each for each in file.message_type if each.name == "Precursor")
    precursor.field[0].type = precursor.field[0].TYPE_FLOAT
    precursor.field[1].number = 3
    precursor.field.add(name="added", number=4, type="TYPE_DOUBLE")
    found = breaks_of(current, ("service", "message", "enum"), surface.proto_entries(file))
    assert [each.split()[2] for each in found] == ["Sql", "mz", "charge"]


def test_a_removed_column_is_noticed(current, tmp_path, monkeypatch):
    columns = {name: kind for name, kind in schema._COLUMNS["psms"].items() if name != "pep"}
    monkeypatch.setitem(schema._COLUMNS, "psms", columns)
    psms = schema.SCHEMAS["psms"]
    monkeypatch.setitem(schema.SCHEMAS, "psms", psms.remove(psms.get_field_index("pep")))
    entries = surface.view_entries("store", surface.empty_store(tmp_path / "store"))
    assert breaks_of(current, "store-view", entries) == ["store-view psms pep is gone"]


def test_the_record_can_only_be_extended(tmp_path):
    path, first = tmp_path / "record.txt", {"command a": [], "command a --b": ["default=1"]}
    surface.extend_record(first, path)
    surface.extend_record(second := first | {"command c": []}, path)
    with pytest.raises(SystemExit, match="command c is gone"):
        surface.extend_record(first, path)
    assert surface.read_record(path) == second

"""The light install gives the same answers as the full one, and says what it cannot do."""

import json
import os
import pty
from dataclasses import asdict, replace
from importlib.resources import files

import numpy as np
import pyarrow as pa
import pytest

import pepspan
from pepspan.cli.commands import commands
from pepspan.cli.tables import WRITERS, print_table
from pepspan.remote.messages import spectrum_message
from pepspan.remote.rows import PlainTable, table_of
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.support import database
from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.readers.spectrum import MOST_PRECURSORS
from pepspan_server.service.wire_settings import settings_of
from pepspan_server.service.wire_spectra import MOST_ID_BYTES, spectra_of
from pepspan_server.settings import SearchSettings
from tests.light import LIGHT_PROJECT, run_light, run_light_python

ADVICE = "needs the full install of pepspan"
EVERY_TYPE = """
    SELECT i, i % 2 = 0 AS flag, sum(i) OVER () AS total, -1.50 * i AS money, (i / 3)::FLOAT AS f,
        ['nan', '-inf', '1e-9']::DOUBLE[] AS xs, xs[i + 1] AS x, NULL AS nothing, i AS i,
        ['=1+1', 'a,"b"\tc' || chr(10), 'é'][i + 1] AS "-text", {'a': [i, NULL], 'b': 0.1} AS s,
        MAP {'k': i} AS m, 'y'::ENUM('x', 'y') AS e, '\\xff'::BLOB AS b, [1, 2]::INT[2] AS pair,
        DATE '2020-02-29' AS day, TIME '01:02:03.5' AS t, day + t AS moment,
        moment::TIMESTAMPTZ AS zoned, nullif(to_days(i::INT), to_days(1)) AS age, [age] AS ages,
        '00000000-0000-0000-0000-000000000001'::UUID AS id, '{}'::JSON AS j, 1::BIGNUM AS big
    FROM range(4) r(i)
"""


def light_output(code, *arguments, **run_options):
    done = run_light_python("-c", code, *arguments, **run_options)
    assert (done.returncode, done.stderr or "") == (0, "")
    return done.stdout


def ipc_parts(query):
    """Return a query's result as a server would send it, in two parts."""
    table, parts = database.connect().sql(query).to_arrow_table(), []
    for part in (table[:1], table[1:]):
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
            writer.write_table(part)
        parts.append(sink.getvalue().to_pybytes())
    return parts


def test_every_command_has_all_its_flags_and_no_heavy_library():
    code = """if True:
        import importlib.util, json
        from pepspan import *
        from pepspan.cli.commands import commands
        import pepspan_indexer.support.atomic
        assert not any(map(importlib.util.find_spec, ["numpy", "numba", "pyarrow", "duckdb"]))
        print(json.dumps({n: [p.opts for p in c.params] for n, c in commands.commands.items()}))
    """
    flags = {name: [each.opts for each in c.params] for name, c in commands.commands.items()}
    assert json.loads(light_output(code)) == flags
    assert run_light("--version").stdout == f"pepspan {LIGHT_PROJECT['version']}\n"
    assert "--precursor-tol" in run_light("search", "--help").stdout


def test_local_work_is_refused_in_one_line(tmp_path):
    code = """if True:
        import contextlib, sys
        from pepspan.cli import main
        for line in sys.argv[1:]:
            sys.argv[1:] = line.split()
            with contextlib.suppress(SystemExit):
                main()
    """
    lines = [
        *("demo", "index i --proteins p", "index-info i", "serve --index a=i --store s"),
        *("search r --index i --store s", "denovo r --store s", "dictionary r --store s"),
        *("rescore p r --store s", "combine s", "sql s SELECT", "export s f.tsv", "train m r"),
        *("clean s f", "report s f.html", "plot s f.svg --spectrum 1"),
    ]
    said = run_light_python("-c", code, *lines, cwd=tmp_path).stderr.splitlines()
    assert [ADVICE in line for line in said] == [True] * len(lines), said
    assert list(tmp_path.iterdir()) == []


def test_local_work_raises_an_error_of_pepspan(tmp_path):
    code = """if True:
        import pepspan
        try:
            pepspan.search("run.mgf", index="i", store="s")
        except pepspan.PepspanError as error:
            print(error)
    """
    assert ADVICE in light_output(code, cwd=tmp_path)


def test_settings_mean_the_same_and_are_checked_as_far_as_they_can_be(tmp_path):
    model = (files("pepspan_engine") / "scoring/models/hcd.json").read_text()
    (tmp_path / "own.json").write_text(model, encoding="utf-16")
    (tmp_path / "lab.toml").write_text(
        'var-mod = ["Sulfo@Y", "oxidation@M"]\ncharges = [3, 2]\nmodel = "own.json"\n'
    )
    code = """if True:
        import pepspan
        from pepspan.remote.client import settings_message
        settings = pepspan.read_settings("lab.toml")
        print(settings_message(settings).SerializeToString().hex())
        try:
            settings_message(settings | {"precursor_tol": "20"})
        except pepspan.PepspanError as error:
            print(error)
    """
    sent, refusal = light_output(code, cwd=tmp_path).splitlines()
    message = pb.Settings.FromString(bytes.fromhex(sent))
    assert (message.var_mods, message.model_json) == (["Sulfo@Y", "oxidation@M"], model)
    assert "is no tolerance" in refusal
    # Resolving Sulfo would load the whole of Unimod, which takes seconds.
    del message.var_mods[0]
    assert settings_of(message) == resolve(SearchSettings, {"charges": "2,3"})


def test_the_client_identifies_streams_and_queries(server, client, spectra):
    some = [replace(s, mz=s.mz.tolist(), intensity=s.intensity.tolist()) for s in spectra[:5]]
    code = """if True:
        import dataclasses, json, sys, pepspan
        spectra = [pepspan.Spectrum(**each) for each in json.load(sys.stdin)]
        with pepspan.Client(sys.argv[1]) as client, client.stream(index="proteins") as stream:
            hits = [client.identify(spectra[0], index="proteins"), *stream.send("run", spectra)]
            client.delete(client.cancel(stream.search_id).search_id)
        print(json.dumps([dataclasses.asdict(hit) for hit in hits]))
    """
    sent = json.dumps([asdict(spectrum) for spectrum in some])
    with client.stream(index="proteins") as stream:
        hits = [client.identify(spectra[0], index="proteins"), *stream.send("run", spectra[:5])]
        client.delete(client.cancel(stream.search_id).search_id)
    assert json.loads(light_output(code, server.address, input=sent)) == [*map(asdict, hits)]
    done = run_light("sql", "--server", server.address, "SELECT 1 AS a, [2] AS b", "--format=csv")
    assert (done.stdout, done.stderr) == ("a,b\n1,[2]\n", "")


def test_queries_print_the_same_in_every_layout(capsys):
    queries = [EVERY_TYPE, f"{EVERY_TYPE} WHERE false", "SELECT unnest([NULL, '']) AS a"]
    results = [ipc_parts(query) for query in queries]
    for parts in results:
        for layout in WRITERS:
            print_table(table_of(parts), layout)
    code = """if True:
        import ast, sys
        from pepspan.cli.tables import WRITERS, print_table
        from pepspan.remote.rows import table_of
        for parts in ast.literal_eval(sys.stdin.read()):
            for layout in WRITERS:
                print_table(table_of(parts), layout)
    """
    assert light_output(code, input=repr(results)) == capsys.readouterr().out


def test_a_plain_table_answers_as_pyarrow_does(monkeypatch):
    parts = ipc_parts(f"SELECT i, total, s, zoned, age FROM ({EVERY_TYPE})")
    too_fine = ipc_parts("SELECT '2020-01-01 00:00:00.123456789'::TIMESTAMP_NS")
    full = table_of(parts)
    monkeypatch.setattr("pepspan.remote.rows.find_spec", lambda _: None)
    plain = table_of(parts)
    assert (type(full), type(plain)) == (pa.Table, PlainTable)
    for ask in (
        lambda t: (len(t), t.num_rows, t.num_columns, t.column_names, len(t["s"])),
        lambda t: (t.to_pylist(), t.to_pydict(), t["total"].to_pylist(), t[-1].to_pylist()),
        lambda t: (pa.table(t), pa.chunked_array(t["i"])),
    ):
        assert ask(plain) == ask(full)
    with pytest.raises(KeyError, match="missing"):
        plain["missing"]
    with pytest.raises(InputError, match="cast it to VARCHAR"):
        print_table(table_of(too_fine))


def test_a_terminal_shows_progress_without_rich():
    code = """if True:
        from pepspan.progress import reporter
        with reporter(True) as progress:
            progress.stage("Sending", 4)
            progress.advance(1)
            progress.warn("slow")
    """
    screen, terminal = pty.openpty()
    light_output(code, capture_output=False, stderr=terminal)
    shown = [part for part in os.read(screen, 1000).decode().split("\r") if part.strip()]
    os.close(screen), os.close(terminal)
    assert shown == ["Sending 0%", "Sending 25%", "Warning: slow", "Sending 25%"]


def test_lists_and_arrays_make_the_same_message():
    lists = pepspan.Spectrum(500.25, [100.1, 200], (0.1, 3), [2, 3])
    arrays = pepspan.Spectrum(500.25, np.array([100.1, 200]), np.array([0.1, 3]), np.array([2, 3]))
    assert spectrum_message(lists) == spectrum_message(arrays)
    for fault in ({"mz": ["a"]}, {"mz": None}, {"intensity": [1e300]}, {"charge": 2.5}):
        with pytest.raises(InputError, match="cannot be sent"):
            spectrum_message(replace(lists, **fault))


def test_a_long_id_and_many_precursors_are_accepted_up_to_their_limits(client, spectra):
    named = replace(spectra[0], id="x" * MOST_ID_BYTES)
    assert client.identify(named, index="proteins").spectrum_id == named.id
    crowded = replace(named, charge=[2] * MOST_PRECURSORS)
    assert len(spectra_of([spectrum_message(crowded)]).precursor_mz) == MOST_PRECURSORS
    for more in ({"id": f"{named.id}x"}, {"charge": [*crowded.charge, 3]}):
        with pytest.raises(InputError, match="over 1,"):
            spectra_of([spectrum_message(replace(named, **more))])

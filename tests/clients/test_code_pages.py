"""Output where the system's code page lacks a letter, as it does on Windows."""

import io
import os
import subprocess
import sys

import pytest

from pepspan.cli import _print_any_character
from tests.light import run_light_python

ALPHA = "\N{GREEK SMALL LETTER ALPHA}"
WINDOWS = os.environ | {"PYTHONIOENCODING": "cp1252"}


def test_redirected_sql_is_utf_8(simulated):
    query = f"SELECT '{ALPHA}é' AS {ALPHA}"
    command = [sys.executable, "-m", "pepspan", "sql", simulated.result.store, query]
    done = subprocess.run(command, capture_output=True, env=WINDOWS, timeout=300, check=True)
    assert done.stdout.decode().split() == [ALPHA, "--", f"{ALPHA}é"]


def test_the_light_install_prints_results_and_errors():
    script = """import click
from pepspan.cli import main
from pepspan.cli.commands import commands
@commands.command()
def say():
    print(chr(945))
    raise click.ClickException(chr(945))
main()"""
    done = run_light_python("-c", script, "say", env=WINDOWS, encoding="utf-8")
    assert (done.stdout, done.stderr) == (f"{ALPHA}\n", f"pepspan: {ALPHA}\n")


@pytest.mark.parametrize(
    ("is_terminal", "expected"), [(True, b"\\u03b1\xe9\\udcff"), (False, "αé\\udcff".encode())]
)
def test_no_character_is_an_error(monkeypatch, is_terminal, expected):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", None)
    _print_any_character()
    stream.write(f"{ALPHA}é\udcff")
    assert stream.buffer.getvalue() == expected

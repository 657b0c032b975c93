"""What keeps `make benchmark` going and its tables right, without any peer."""

import sys

import pytest

from benchmarks import peers, tables
from benchmarks.commands import CommandFailed, DoesNotFit, measure
from benchmarks.datasets import DATASETS
from benchmarks.engines import Match, accepted_peptides, accepted_psms, outcomes
from benchmarks.wide import right_counts


def test_the_manual_has_every_table_with_its_titles():
    text = tables.MANUAL.read_text(encoding="utf-8")
    for name, titles in tables.TITLES.items():
        assert f"<!-- table: {name} -->\n| {' | '.join(titles)} |\n" in text


def test_a_part_replaces_only_its_own_rows(tmp_path):
    (manual := tmp_path / "manual.md").write_text(
        "Before\n<!-- table: start -->\n| Old |\n\nAfter\n"
    )
    tables.write([("start", ["a", 1]), ("start", ["a", 2]), ("start", ["b", 3])], manual)
    tables.write([("start", ["a", 4000])], manual)
    lines = manual.read_text().splitlines()
    assert lines[0] == "Before"
    assert lines[2].startswith("| Jurkat |")
    assert lines[4:] == ["| a | 4,000 |  |  |", "| b | 3 |  |  |", "", "After"]


def test_a_failing_part_keeps_its_rows_and_stops_no_other():
    def failing(_):
        yield "start", ["early"]
        raise CommandFailed("broken")

    kept = []
    assert peers.run({"a": failing, "b": lambda _: [("start", ["late"])]}, kept.append) == ["a"]
    assert kept == [[("start", ["early"])], [("start", ["late"])]]


@pytest.mark.parametrize(
    ("error", "note"),
    [(CommandFailed("output"), "failed"), (DoesNotFit("does not fit"), "does not fit")],
)
def test_a_failing_or_missing_peer_leaves_a_note(error, note, monkeypatch, tmp_path):
    def broken(*_):
        raise error

    monkeypatch.setitem(outcomes.ENGINES, "Comet", broken)
    monkeypatch.setenv("SAGEPY_PYTHON", str(tmp_path / "missing"))
    names = ["Comet", "Comet + mokapot", "sagepy"]
    found = outcomes.outcomes(names, DATASETS["yeast"], tmp_path / "p.fasta", tmp_path)
    assert [each.note for each in found] == [note, "not run", "not run"]


def test_a_command_is_stopped_at_its_limit_of_memory():
    greedy = "import time; held = b'x' * 60_000_000; time.sleep(60)"
    with pytest.raises(DoesNotFit, match=r"does not fit in 0\.05 GB"):
        measure(sys.executable, "-S", "-c", greedy, most_gb=0.05)


def test_a_chimeric_spectrum_counts_once_for_each_rank():
    first = [Match(str(n), 2.0, "A" * n + "IK", False, ()) for n in range(100)]
    beaten = [match._replace(score=1.0, sequence="GGG") for match in first]
    second = [Match("0", 1.0, "LK", False, (), 2), Match("1", 1.0, "PEPK", False, (), 2)]
    assert len(accepted_psms(first + beaten + second)) == 102
    assert len(accepted_peptides(first + beaten + second)) == 101


def test_right_psms_equal_an_answer_but_for_i_and_l():
    right, wrong = Match("1", 3.0, "AIK", False, ()), Match("2", 2.0, "AKL", False, ())
    psms = [Match("3", 1.0, "ALK", False, ()), Match("4", 1.0, "KLA", True, ()), wrong, right]
    answers = dict.fromkeys("1234", frozenset({"ALK"}))
    assert right_counts(psms, [], [right], answers) == ["0 of 0", "1 of 1", "1 of 2", "2 of 3"]

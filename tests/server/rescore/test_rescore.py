"""Rescoring matches of simulated spectra, whose answers are known."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import pepspan
from pepspan.cli.analyses import rescore
from pepspan_engine.pvalues.random_peptides import random_peptides, typical_composition
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.search_space.candidates import reverse
from pepspan_server.analysis import GivenRun
from pepspan_server.given_matches import GivenMatch
from pepspan_server.readers import read_spectra
from pepspan_server.readers.peptide_notation import parse_peptide
from pepspan_server.rescore.rescorer import Rescorer
from pepspan_server.rescore.settings import RescoreSettings
from pepspan_server.search import space_builder
from pepspan_server.task import Task
from pepspan_server.workers import Workers


@pytest.fixture(scope="module")
def spectra(simulated):
    return read_spectra(simulated.mgf)


def rescored(spectra, *runs, **settings):
    with ThreadPoolExecutor(2) as pool:
        rescorer = Rescorer(resolve(RescoreSettings, settings), None, Workers(pool, 0, SILENT))
        for number, given in enumerate(runs):
            rescorer.add_run(GivenRun(f"run{number}", "", spectra, given))
        return rescorer.finish()


def as_given(psms):
    return [
        GivenMatch(
            row["spectrum_index"],
            row["charge"],
            *parse_peptide(row["proforma"]),
            is_decoy=row["is_decoy"],
            engine_score=row["score"],
            target_candidates=row["candidates"] / 2,
        )
        for row in psms.to_pylist()
    ]


def reversed_match(match):
    first, *inner, kept, last = match.shifts
    shifts = (first, *inner[::-1], kept, last)
    return match._replace(sequence=reverse(match.sequence, (0, 1)), shifts=shifts, is_decoy=True)


def test_scores_are_a_searchs_under_the_same_residue_frequencies(
    simulated, spectra, tmp_path, monkeypatch
):
    typical = typical_composition(resolve(RescoreSettings, {}).enzyme)
    monkeypatch.setattr(space_builder, "random_peptides", lambda a, *_: random_peptides(a, typical))
    psms = pepspan.search(simulated.mgf, index=simulated.index, store=tmp_path).psms
    hits = rescored(spectra, as_given(psms))
    table = hits.tables["rescored"]
    assert hits.task is Task.RESCORE
    for name in ("spectrum_id", "proforma", "raw_score", "denovo_score", "isotope_error"):
        assert table[name].to_pylist() == psms[name].to_pylist()
    for name in ("spec_evalue", "evalue", "likelihood"):
        np.testing.assert_allclose(table[name], psms[name], rtol=1e-9)
    assert table["engine_q_value"].to_pylist() == psms["q_value"].to_pylist()


def test_the_right_peptide_rises_from_a_lower_rank(simulated, spectra):
    given = as_given(simulated.result.psms)
    targets = [match._replace(engine_rank=2) for match in given if not match.is_decoy]
    decoys = [reversed_match(match)._replace(engine_rank=1) for match in targets]
    rows = rescored(spectra, decoys + targets).tables["rescored"].to_pylist()
    right = [r for r in rows if r["proforma"] == simulated.spectra[r["spectrum_index"]].proforma]
    assert np.mean([row["rank"] == 1 and row["q_value"] <= 0.01 for row in right]) > 0.9
    assert all((row["q_value"] is None) == (row["rank"] > 1) for row in rows)


def test_modified_psms_have_an_fdr_of_their_own(simulated, spectra):
    """Half of them are decoys, which the many unmodified PSMs must neither hide nor pay for."""
    given = [match for match in as_given(simulated.result.psms) if not match.is_decoy]
    for number, match in enumerate(given[:40]):
        shifts = (*match.shifts[:-2], 14.01565, 0.0)
        given[number] = match._replace(shifts=shifts, is_decoy=number % 2 == 0)
    rows = rescored(spectra, given, rescoring="none").tables["rescored"].to_pylist()
    modified = [row for row in rows if row["search_class"] == "protein modified"]
    others = [row for row in rows if row["search_class"] == "protein"]
    assert {row["proforma"] for row in modified} == {
        row["proforma"] for row in rows if "Methyl]" in row["proforma"]
    }
    assert any("Oxidation" in row["proforma"] for row in others)
    assert min(row[rate] for row in modified for rate in ("q_value", "engine_q_value")) >= 1 / 20
    assert {row["q_value"] for row in others} == {1 / len(others)}


def test_a_label_changes_no_score(simulated, spectra):
    given = as_given(simulated.result.psms)[:100]
    swapped = [match._replace(is_decoy=not match.is_decoy) for match in given]
    one, other = (rescored(spectra, each, rescoring="none") for each in (given, swapped))
    assert one.tables["rescored"]["score"] == other.tables["rescored"]["score"]


def test_without_decoys_there_is_still_an_expected_fdr(simulated, spectra):
    given = [match for match in as_given(simulated.result.psms) if not match.is_decoy]
    table = rescored(spectra, given).tables["rescored"]
    assert all(table[name].null_count == len(table) for name in ("pep", "engine_q_value"))
    assert table["q_value"] == table["expected_fdr"]
    assert set(table["fdr_method"].to_pylist()) == {"e-value"}
    is_right = np.array(
        [
            r["proforma"] == simulated.spectra[r["spectrum_index"]].proforma
            for r in table.to_pylist()
        ]
    )
    accepted = table["expected_fdr"].to_numpy() <= 0.01
    assert is_right[accepted].sum() > 0.9 * is_right.sum()
    assert is_right[accepted].mean() > 0.98


def test_the_search_space_says_where_it_comes_from(simulated, spectra):
    given = as_given(simulated.result.psms)[:50]
    bare = [match._replace(target_candidates=0) for match in given]
    assert "engine's counts" in rescored(spectra, given).settings["search_space"]
    assert "assumed" in rescored(spectra, bare).settings["search_space"]
    small, large = (rescored(spectra, given, database_size=n) for n in (1e8, 1e9))
    assert "as given" in small.settings["search_space"]
    ratio = np.divide(*(hits.tables["rescored"]["evalue"] for hits in (large, small)))
    np.testing.assert_allclose(ratio, 10)


def test_undeclared_modifications_and_rare_residues_have_probabilities(simulated, spectra):
    """As from an open search: more shifts than an alphabet has room for."""
    random, given = np.random.default_rng(3), []
    for match in as_given(simulated.result.psms)[:150]:
        shifts = list(match.shifts)
        shifts[random.integers(len(shifts))] = random.uniform(-18, 300)
        letter = random.choice([match.sequence[1], "U", "O", "J"])
        sequence = match.sequence[0] + letter + match.sequence[2:]
        given.append(match._replace(sequence=sequence, shifts=tuple(shifts)))
    given.append(match._replace(sequence="CCCCCCK", shifts=(0.0,) * 9, charge=0))
    table = rescored(spectra, given, var_mods=["Acetyl@Protein-N-term"]).tables["rescored"]
    assert len(table) >= 150
    assert np.all(table["spec_evalue"].to_numpy() > 0)
    assert np.all(table["raw_score"].to_numpy() <= table["denovo_score"].to_numpy())


def test_what_cannot_be_scored_is_counted(simulated, spectra):
    good = as_given(simulated.result.psms)[0]
    bad = [
        good._replace(spectrum_index=len(spectra)),
        good._replace(sequence="X" + good.sequence[1:]),
        good._replace(sequence="K", shifts=(0, 0, 0)),
        good._replace(shifts=()),
        good._replace(shifts=(np.nan, *good.shifts[1:])),
        good._replace(shifts=(-131.04, *good.shifts[1:])),
        good._replace(shifts=(3.0, *good.shifts[1:])),
        good._replace(charge=-2),
    ]
    twin = good._replace(is_decoy=True)
    hits = rescored(spectra, [], [twin, good._replace(is_decoy=False), *bad], precursor_tol="30ppm")
    assert sum(hits.settings["not_rescored"].values()) == len(bad) + 1
    assert hits.tables["rescored"].select(["run", "is_decoy"]).to_pylist() == [
        {"run": "run1", "is_decoy": False}
    ]
    with pytest.raises(InputError, match="no PSM can be rescored"):
        rescored(spectra, bad[:3])


def test_the_command_rescores_a_searchs_own_table(simulated, tmp_path):
    words = [simulated.result.tsv, simulated.mgf, "--store", tmp_path]
    done = CliRunner().invoke(rescore, list(map(str, words)), catch_exceptions=False)
    assert "at 1% expected FDR" in done.stderr
    (search,) = pepspan.sql(tmp_path, "FROM searches").to_pylist()
    count = pepspan.sql(tmp_path, "SELECT count(*) FROM rescored")[0][0].as_py()
    assert (search["task"], count) == (
        "rescore",
        len(simulated.result.tsv.read_text().splitlines()) - 1,
    )


def test_psms_of_other_spectra_are_an_error(simulated, tmp_path):
    (psms := tmp_path / "psms.csv").write_text("title,peptide\nsimulated.0,AAAK\nother,AAAK\n")
    with pytest.raises(
        InputError, match=r"none of its PSMs .* another precursor .* not in the run"
    ):
        pepspan.rescore(psms, simulated.mgf, store=tmp_path / "s")
    assert not (tmp_path / "s").exists()

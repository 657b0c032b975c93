"""Quantities of simulated TMT runs of a few noise-free spectra."""

import logging
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass

import pepspan
from pepspan.demo.simulation import random_protein, tryptic_peptides
from pepspan_engine.chemistry.isobaric import PLEXES
from pepspan_engine.chemistry.masses import PROTON
from pepspan_server.store.schema import make_table
from pepspan_server.store.task_counts import task_counts
from pepspan_server.task import Task

TMT = 229.162932
PROTEIN = random_protein(np.random.default_rng(3)).replace("C", "A").replace("K", "R") * 2 + "R"
PEPTIDES = list(dict.fromkeys(tryptic_peptides([PROTEIN])))[:12]
GIVEN = {"precursor_tol": "10ppm", "fragment_tol": "20ppm", "isotope_errors": "0", "quant": "tmt6"}


def write_run(path, amounts, peptides=PEPTIDES, label=TMT):
    path.parent.mkdir(exist_ok=True)
    with path.open("w") as file:
        for peptide in peptides:
            whole = mass.fast_mass(peptide) + label
            b = np.cumsum([mass.std_aa_mass[each] for each in peptide[:-1]]) + label
            peaks = [(each.mz, 1000 * a) for each, a in zip(PLEXES["tmt6"], amounts, strict=True)]
            peaks += [(mz + PROTON, 500) for mz in (*b, *(whole - b))]
            lines = "".join(f"{mz} {height}\n" for mz, height in sorted(peaks))
            file.write(f"BEGIN IONS\nPEPMASS={whole / 2 + PROTON}\nCHARGE=2+\n{lines}END IONS\n")
    return path


@pytest.fixture(scope="module")
def fasta(tmp_path_factory):
    (path := tmp_path_factory.mktemp("small") / "p.fasta").write_text(f">P\n{PROTEIN}\n")
    return path


@pytest.fixture(scope="module")
def index(fasta):
    return pepspan.index(fasta.parent / "index", proteins=fasta, fixed_mods="TMT6plex@K,N-term")


@pytest.mark.parametrize("label", [TMT, 0])
def test_a_named_kit_gives_its_label_to_a_run_too_small_to_learn_from(fasta, tmp_path, label):
    run = write_run(tmp_path / "one.mgf", range(1, 7), [max(PEPTIDES, key=len)], label)
    result = pepspan.search(run, proteins=fasta, store=tmp_path / "store", **GIVEN)
    found = result.table("protein_quantities")["intensity"].to_pylist()
    assert found == pytest.approx(1000 * np.arange(1, 7))


def test_runs_that_differ_only_in_intensity_are_both_combined(index, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "pepspan"):
        for name, last in (("a", 1), ("b", 4), ("copy_of_b", 4)):
            run = write_run(tmp_path / f"{name}.mgf", [1, 1, 1, 1, 1, last])
            pepspan.search(run, index=index, store=tmp_path / "store", **GIVEN)
    assert "Normalised by factors from 0.25 (b_131) to 1 " in caplog.text
    assert caplog.text.count("Normalised by") == 2
    combined = pepspan.combine(tmp_path / "store")
    assert combined.table("runs")["run"].to_pylist() == ["a", "copy_of_b"]
    pepspan.export(tmp_path / "store", path := tmp_path / "all.mztab")
    psms = [line for line in path.read_text().splitlines() if line.startswith("PSM")]
    first, second = (sum(f"ms_run[{n}]" in line for line in psms) for n in (1, 2))
    assert first == second >= len(PEPTIDES)


def test_runs_of_one_name_keep_their_own_designs(index, tmp_path):
    for number, sample in enumerate("AB"):
        run = write_run(tmp_path / sample / "run.mgf", [1] * 6, PEPTIDES[number::2])
        (design := run.with_suffix(".csv")).write_text(f"run,channel,sample\nrun,126,{sample}\n")
        pepspan.search(run, index=index, store=tmp_path / "store", design=design, **GIVEN)
    samples = pepspan.combine(tmp_path / "store").table("samples")["sample"].to_pylist()
    assert samples[::6] == ["A", "B"]


def test_quantities_without_protein_groups_are_counted_by_peptidoform():
    rows = pa.table({"proforma": ["A", "A", "B", "C"], "intensity": [1.0, 2.0, 3.0, None]})
    search = SimpleNamespace(
        task=Task.SEARCH,
        rows=lambda view, *columns: [],
        read=lambda view, *columns: (
            rows if view == "peptide_quantities" else make_table(view, None).select(columns)
        ),
    )
    assert task_counts(search) == {"peptidoforms quantified; see the view peptide_quantities": 2}

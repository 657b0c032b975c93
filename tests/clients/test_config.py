"""Settings files act as flags do, and one bad spectrum file leaves the others' results."""

import json
import os
import sys

import pytest

import pepspan
from pepspan.demo.simulation import Simulation
from tests.builders import run_cli


def stored_settings(store):
    return [
        json.loads(text)
        for text in pepspan.sql(store, "SELECT settings FROM searches ORDER BY search_id")[
            0
        ].to_pylist()
    ]


def test_a_file_equals_the_flags_which_override_it(simulated, tmp_path):
    mgf = Simulation({}, simulated.spectra[:20]).write_mgf(tmp_path / "few.mgf")
    (config := tmp_path / "lab.toml").write_text(
        f"""store = "hits"
        index = '{simulated.index}'
        precursor-tol = "15ppm"
        isotope_errors = [0, 1, 2]
        var-mod = ["Deamidated@N", "Oxidation@M"]
        top = 3
        [search]
        max-mods = 1
        fdr = 0.05
        second-peptides = true
        """,
        encoding="utf-16",
    )
    assert run_cli("search", mgf, "--config", config, "--max-mods=3").returncode == 0
    flags = {"precursor_tol": "15ppm", "isotope_errors": "0,1,2", "fdr": "5%", "max_mods": 3}
    flags |= {"var_mods": ["Oxidation@M", "Deamidated@N"], "second_peptides": True}
    pepspan.search(mgf, index=simulated.index, store=tmp_path / "hits", **flags)
    pepspan.search(mgf, **pepspan.read_settings(config) | {"max_mods": 3})
    first, *others = stored_settings(tmp_path / "hits")
    assert others == [first, first]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('precursor-tolerance = "5ppm"', "Did you mean precursor-tol"),
        ("[serch]\nfdr = 0.1", "Did you mean search"),
        ("[index]\nfdr = 0.1", 'unknown setting "fdr"'),
        ("precursor-tol = 5ppm", "line 1.*in quotes"),
        ('variants = "yes"', "true or false"),
        ('var-mod = "none"\nvar_mods = "none"', "set twice"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    (config := tmp_path / "lab.toml").write_text(text)
    with pytest.raises(pepspan.PepspanError, match=cause):
        pepspan.read_settings(config)


def test_a_flag_overrides_a_switch_and_an_index_of_the_file(simulated, tmp_path):
    mgf = Simulation({}, simulated.spectra[:5]).write_mgf(tmp_path / "few.mgf")
    (config := tmp_path / "lab.toml").write_text('store = "hits"\nindex = "gone"\nvariants = true')
    done = run_cli(
        "search", mgf, "--config", config, "--no-variants", "--proteins", simulated.fasta
    )
    assert done.returncode == 0, done.stderr
    assert stored_settings(tmp_path / "hits")[0]["variants"] is False
    assert pepspan.read_settings(config, "train") == {}


def test_one_bad_file_is_named_and_the_others_are_kept(simulated, tmp_path):
    (truncated := tmp_path / "cut.mgf").write_bytes(simulated.mgf.read_bytes()[:5000])
    done = run_cli(
        "search", truncated, simulated.mgf, "--index", simulated.index, "--store", tmp_path / "s"
    )
    assert done.returncode == 2
    assert "cut.mgf, line" in done.stderr.splitlines()[-1]
    failed = pepspan.sql(
        tmp_path / "s", "SELECT run FROM failed_runs WHERE error LIKE '%truncated%'"
    )
    assert failed.to_pylist() == [{"run": "cut"}]
    assert "Searched 700 of 700" in done.stderr

    with pytest.raises(pepspan.PartialFailure) as raised:
        pepspan.search([simulated.mgf, truncated], index=simulated.index, store=tmp_path / "s")
    assert raised.value.result.psms["q_value"] == simulated.result.psms["q_value"]
    assert list(raised.value.failures) == ["cut"]


def test_nothing_is_stored_if_every_file_is_bad(simulated, tmp_path):
    files = [tmp_path / "a.mgf", tmp_path / "b.mgf"]
    for file in files:
        file.write_text("BEGIN IONS\n")
    with pytest.raises(pepspan.PepspanError, match=r"a\.mgf.*b\.mgf"):
        pepspan.search(files, index=simulated.index, store=tmp_path / "s")
    assert not (tmp_path / "s").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_file_names_in_a_legacy_code_page(simulated, tmp_path):
    good, bad, fasta = (tmp_path / os.fsdecode(n) for n in (b"\xe9.mgf", b"\xe8.mgf", b"\xe9.fa"))
    good.symlink_to(simulated.mgf)
    fasta.symlink_to(simulated.fasta)
    bad.write_text("BEGIN IONS\n")
    with pytest.raises(pepspan.PartialFailure, match=r"è\.mgf, line 1"):
        pepspan.search([good, bad], proteins=fasta, store=tmp_path / "s")
    names = pepspan.sql(tmp_path / "s", "SELECT runs.run, f.run FROM runs, failed_runs f")
    assert [column[0].as_py() for column in names.columns] == ["é", "è"]
    with pytest.raises(pepspan.PepspanError, match="needs a path in UTF-8"):
        pepspan.index(fasta.with_suffix(""), proteins=fasta)

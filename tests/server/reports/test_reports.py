"""The HTML page in a real browser, the plot, and the annotation that they share."""

import json
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from pyteomics import mass

import pepspan
from pepspan.cli import reports as commands
from pepspan.demo.simulation import Simulation
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_server.readers.peptide_notation import without_modifications
from pepspan_server.reports import ions, matches, statistics
from pepspan_server.reports.page import contents
from pepspan_server.reports.plot import picture_of
from pepspan_server.reports.stored import ScoringMethod, StoredSpectrum
from pepspan_server.store.inventory import write_inventory
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.stored_search import StoredSearch
from tests.builders import write_fasta

SCRIPT = "=1+1</script><script>document.title=\"broken\"</script><img/src='x'>$\\frac$&amp;<!--"
TITLE = f"{SCRIPT}\tafter a tab"
ODD_SPECTRUM, UNMATCHED = 0, 1


@pytest.fixture(scope="module")
def hostile(simulated, tmp_path_factory):
    """A search whose names are markup, and whose index and run are gone."""
    folder = tmp_path_factory.mktemp("hostile")
    good = simulated.result.psms.sort_by([("score", "descending")]).to_pylist()[0]
    spectrum = simulated.spectra[good["spectrum_index"]]
    lonely = spectrum._replace(precursor_mz=spectrum.precursor_mz + 0.2)
    (sources := folder / "sources").mkdir()
    mgf = Simulation({}, [spectrum, lonely]).write_mgf(sources / "run.mgf")
    mgf.write_text(mgf.read_text().replace("TITLE=simulated.", f"TITLE={TITLE}"))
    (fasta := sources / "p.fa").write_text(f">{TITLE}\nMK{good['sequence']}\n")
    index = pepspan.index(sources / "index", proteins=fasta)
    result = pepspan.search(mgf, index=index, store=folder / "store")
    shutil.rmtree(sources)
    return result


def altered(result, folder, **views):
    """Return a copy of a search with other rows in some views; None removes the view's file."""
    own = folder / "searches" / result.search_id
    shutil.copytree(result.store / "searches" / result.search_id, own)
    shutil.copy(result.store / "store.json", folder)
    for view, rows in views.items():
        (own / f"{view}.parquet").unlink(missing_ok=True)
        if rows is not None:
            table = pa.Table.from_pylist(rows, SCHEMAS[view]) if isinstance(rows, list) else rows
            pq.write_table(table, own / f"{view}.parquet")
    write_inventory(own)
    return folder


def with_biology(result, folder, name):
    """Give a search 5,000 contigs, 30 events of its best peptide, a protein and a mass shift."""
    sequence = result.psms.sort_by([("score", "descending")])["sequence"][0].as_py()
    contigs = [{"contig": f"{name}{n}", "length": 9000 - n} for n in range(5000)]
    places = [
        {"contig": f"{name}{n * 170}", "strand": "+-"[n % 2], "start_pos": 500, "end_pos": 799}
        for n in range(30)
    ]
    events = [
        place
        | {"event_id": n, "event_type": "novel junction", "gene": name, "transcript": name}
        | {"peptides": 1, "unique_peptides": 1, "psms": n, "event_fdr": n / 1000}
        | {"sequences": sequence}
        for n, place in enumerate(places, 1)
    ]
    loci = [e | {"sequence": sequence, "intron_start": 520, "intron_end": 780} for e in events]
    models = [e | {"biotype": "coding", "feature": "CDS", "start_pos": 100} for e in events]
    leader = result.psms.sort_by([("score", "descending")])["proteins"][0].as_py()
    stored = pq.read_table(result.store / "searches" / result.search_id / "protein_places.parquet")
    length = next(row["length"] for row in stored.to_pylist() if row["protein"] == leader)
    group = {"protein": leader, "members": leader, "description": name, "is_decoy": False}
    return altered(
        result,
        folder,
        contigs=contigs,
        events=events,
        loci=loci,
        novel_peptides=loci,
        gene_models=models,
        proteins=[group | {"length": length, "coverage": 0.2, "q_value": 0.0}],
        mass_shifts=[{"shift": 15.9949, "psms": 9, "peptides": 3, "decoys": 0, "names": name}],
    )


def show(browser, store, folder, **options):
    browser.open(pepspan.report(store, folder / "report.html", **options))
    assert browser.complaints() == []
    assert not browser.evaluate(
        r"/NaN|undefined|Infinity/.test(document.querySelector('main').innerHTML)"
    )
    return browser.evaluate("[...document.querySelectorAll('section')].map((each) => each.id)")


def test_tables_sort_and_open_by_keyboard(browser, simulated, tmp_path):
    sections = show(browser, with_biology(simulated.result, tmp_path / "s", "c"), tmp_path)
    assert sections == [
        *("overview", "identifications", "precursors", "shifts", "calibration"),
        *("proteins", "map", "events", "spectra"),
    ]
    assert "4,975 more" in browser.texts("#map text")

    for _ in range(2):
        browser.press("#events th:nth-child(8) button")
    assert browser.texts("[aria-label=events] td:nth-child(8)")[:3] == ["30", "29", "28"]
    browser.press("#events tr:nth-child(2) td button")
    assert browser.texts("#events .detail h3") == ["Event 29: novel junction, c"]
    browser.press("#events .detail td button")
    assert "y3" in browser.texts("dialog[open] .ion")
    browser.press("dialog button", "Escape")
    assert not browser.texts("dialog[open]")

    browser.press("#spectra th:nth-child(3) button")
    scores = [float(text) for text in browser.texts("#spectra td:nth-child(3)")]
    assert scores == sorted(scores)
    before = browser.texts("#spectra .detail h3")
    browser.press("#spectra td button")
    assert browser.texts("#spectra .detail h3") != before
    peaks = len(browser.texts("#spectra .zoomable rect"))
    browser.press("#spectra [aria-label='Zoom in']")
    assert 1 < len(browser.texts("#spectra .zoomable rect")) < peaks
    browser.write("#spectra input", "no such peptide")
    assert browser.texts("#spectra [role=status]") == ["No such rows"]

    browser.press("#proteins td button")
    assert browser.texts("dialog[open] td button")
    assert browser.complaints() == []


def test_events_and_spectra_name_their_introns_and_variants(browser, planted, tmp_path):
    show(browser, planted.result.store, tmp_path)
    browser.write("#events input", "second run.bed")
    browser.press("#events td button")
    assert browser.texts("#events .detail [aria-label=introns] td") == [
        *("forward:696\N{EN DASH}729", "listed", "SJ.out.tab", "12"),
        *("forward:742\N{EN DASH}795", "listed", "SJ.out.tab", "12"),
    ]
    marks = "document.querySelector('#events .detail .mark').children"
    assert (
        browser.evaluate(f"[...{marks}].map((each) => each.tagName)") == ["path"] * 2 + ["rect"] * 3
    )

    browser.write("#spectra input", "rs5")
    browser.press("#spectra td button")
    assert "calls.vcf (rs5)" in browser.texts("#spectra dd")
    record = ["forward:883", "T>C", "stop lost", "rs5", "calls.vcf"]
    assert browser.texts("#spectra [aria-label=variants] td") == record
    assert browser.complaints() == []


def test_names_stay_text_in_the_page(browser, hostile, tmp_path):
    show(browser, with_biology(hostile, tmp_path / "s", SCRIPT), tmp_path)
    evidence = browser.texts("#spectra dd")
    assert SCRIPT in evidence
    assert f"{TITLE}{ODD_SPECTRUM}" in evidence
    assert SCRIPT in browser.texts("#events td")
    browser.press("#proteins td button")
    assert browser.texts("dialog h3") == [SCRIPT]
    assert browser.evaluate("[document.scripts.length, document.images.length]") == [2, 0]
    assert browser.evaluate("document.title") != "broken"
    assert browser.complaints() == []


@pytest.mark.parametrize("spectrum", [ODD_SPECTRUM, UNMATCHED])
def test_names_stay_text_in_the_plot(hostile, tmp_path, spectrum):
    root = ElementTree.parse(pepspan.plot(hostile.store, tmp_path / "p.svg", spectrum=spectrum))
    assert not root.findall(".//{*}script")
    texts = [node.text for node in root.findall(".//{*}text")]
    assert any(text.endswith(f"{SCRIPT} after a tab{spectrum}") for text in texts)
    assert {"Scores of all peptides", "Profile"} <= set(texts)
    assert ("No match" in texts) == (spectrum == UNMATCHED)
    assert ("y3" in texts) == (f"protein: {SCRIPT}" in texts) == (spectrum == ODD_SPECTRUM)


def test_a_search_without_hits_or_peaks(browser, simulated, hostile, tmp_path):
    nothing = altered(hostile, tmp_path / "nothing", psms=[], peptides=[], peptide_proteins=[])
    assert "spectra" not in show(browser, nothing, tmp_path)
    assert "No spectrum had a candidate" in browser.texts("#identifications")[0]

    mgf = Simulation({}, simulated.spectra[:20]).write_mgf(tmp_path / "run.mgf")
    bare = pepspan.search(mgf, index=simulated.index, store=tmp_path / "bare", keep_peaks=0).store
    assert "map" not in show(browser, bare, tmp_path)
    assert "--keep-peaks" in browser.texts("#spectra .detail")[0]
    with pytest.raises(pepspan.PepspanError, match="kept no peaks; search again"):
        pepspan.plot(bare, tmp_path / "p.png", spectrum=0)


def test_a_search_of_an_earlier_release(browser, spliced, tmp_path):
    result = spliced.result
    later = dict.fromkeys(("spectra", "contigs", "proteins", "mass_shifts", "sites", "unexplained"))
    psms = result.psms.drop_columns(["localised", "paired_index", "expected_fdr", "stage"])
    searches = result.table("searches").drop_columns(["task"])
    old = altered(result, tmp_path / "old", psms=psms, searches=searches, **later)
    assert "map" in show(browser, old, tmp_path)
    browser.press("#identifications tr:nth-child(2) td button")
    name = browser.texts("#identifications td button")[1]
    assert all(title.endswith(name) for title in browser.texts("#identifications h3"))


def test_a_large_search_gives_a_small_page(browser, simulated, tmp_path, monkeypatch):
    monkeypatch.setattr(matches, "MOST_ROWS", 20_000)
    many = altered(
        simulated.result, tmp_path / "s", psms=pa.concat_tables([simulated.result.psms] * 35)
    )
    show(browser, many, tmp_path, max_spectra=100)
    assert browser.texts("#spectra > p")[0].startswith("20,000 of ")
    assert browser.evaluate("document.querySelectorAll('*').length") < 6000
    assert (tmp_path / "report.html").stat().st_size < 2_000_000


def test_the_figures_are_those_of_the_store(spliced):
    result = spliced.result
    data = contents(StoredSearch.find(result.store, result.search_id), 30)
    query = f"""SELECT search_class, count(*) AS n FROM psms WHERE q_value <= 0.01 AND NOT is_decoy
                AND search_id = '{result.search_id}' GROUP BY ALL"""
    expected = {
        row["search_class"]: row["n"] for row in pepspan.sql(result.store, query).to_pylist()
    }
    assert {each["name"]: each["psms"] for each in data["classes"] if each["psms"]} == expected
    assert all(sum(each["scores"]["targets"]) == each["targets"] for each in data["classes"])
    (track,) = data["genome"]["tracks"]
    assert track["+"].sum() + track["-"].sum() == data["genome"]["loci"] > 0
    drawn, columns = data["matches"]["drawn"], data["matches"]["columns"]
    assert len(drawn) == 30
    assert {columns["search_class"][row] for row in drawn} >= set(expected)


def test_true_evalues_are_calibrated_among_correct_matches():
    random, size = np.random.default_rng(1), 20_000
    target, decoy = random.exponential(size=(2, size))
    target[::2] = np.minimum(target[::2], 10 ** random.uniform(-9, 0, size // 2))
    search = StoredSearch.__new__(StoredSearch)
    columns = {"evalue": np.minimum(target, decoy), "is_decoy": decoy < target}
    search.psms = pa.table(columns | {"rank": [1] * size, "search_class": ["protein"] * size})
    curve = statistics.calibration(search)
    assert curve["seen"][-21:] == pytest.approx(curve["expected"][-21:], rel=0.08)


@pytest.mark.parametrize(
    ("activation", "expected"),
    [
        (Activation.HCD, ["b3", "b3-H₂O", "a3", "y5²⁺", "y6", "y6-P", "M"]),
        (Activation.ELECTRON, ["c3", "z4", "y5²⁺", "y6", "M"]),
    ],
)
def test_ions_are_where_pyteomics_has_them(activation, expected):
    def mz_of(residues, kind, charge=1, shift=0.0):
        return mass.fast_mass(residues, ion_type=kind, charge=charge) + shift / charge

    acetyl, phosphate = 42.010565, 79.966331
    peaks = {
        "b3": mz_of("PEY", "b", shift=acetyl),
        "b3-H₂O": mz_of("PEY", "b-H2O", shift=acetyl),
        "a3": mz_of("PEY", "a", shift=acetyl),
        "c3": mz_of("PEY", "c", shift=acetyl),
        "z4": mz_of("LDWK", "z-dot"),
        "y5²⁺": mz_of("VLDWK", "y", 2),
        "y6": mz_of("SVLDWK", "y", shift=phosphate),
        "y6-P": mz_of("SVLDWK", "y-H2O"),
        "a loss without its ion": mz_of("WK", "y-H2O"),
        "beyond the tolerance": mz_of("DWK", "y") * (1 + 30e-6),
        "M": mz_of("PEYSVLDWK", "M", 3, acetyl + phosphate),
    }
    names = sorted(peaks, key=peaks.get)
    spectrum = StoredSpectrum({}, np.sort([*peaks.values()]) * (1 + 5e-6), np.ones(len(peaks)))
    method = ScoringMethod(activation, Resolution.HIGH, parse_tolerance("20ppm"), "", "")
    found = ions.annotate(spectrum, "[Acetyl]-PEYS[Phospho]VLDWK", 3, method)
    assert {names[ion.peak]: ion.label for ion in found} == {name: name for name in expected}
    assert [ion.error for ion in found] == pytest.approx([5] * len(found), abs=0.1)


def test_a_modification_may_have_brackets_in_its_name():
    proforma = "[Acetyl]-AE[Cation:Fe[II]]K"
    assert ions.residues_of(proforma) == [
        ("A", "Acetyl (N-term)"),
        ("E", "Cation:Fe[II]"),
        ("K", ""),
    ]
    y2 = mass.fast_mass("EK", ion_type="y", charge=1) + 53.919289
    method = ScoringMethod(Activation.HCD, Resolution.HIGH, parse_tolerance("20ppm"), "", "")
    found = ions.annotate(StoredSpectrum({}, np.array([y2]), np.ones(1)), proforma, 2, method)
    assert [ion.label for ion in found] == ["y2"]


def test_the_plot_scores_a_match_as_the_search_did(simulated, tmp_path):
    # The store keeps m/z as float32, which moves an edge's score in one match of fifty.
    (run := tmp_path / "run.mgf").write_text(
        "".join(
            f"BEGIN IONS\nPEPMASS={row['precursor_mz']}\nCHARGE={row['charges'][0]}+\n"
            + "".join(map("{} {}\n".format, row["mz"], row["intensity"]))
            + "END IONS\n"
            for row in simulated.result.table("spectra").to_pylist()[3::15]
        )
    )
    tolerances = {"precursor_tol": "10ppm", "fragment_tol": "20ppm"}
    result = pepspan.search(run, index=simulated.index, store=tmp_path / "store", **tolerances)
    search = StoredSearch.find(result.store, result.search_id)
    assert len(search.psms) > 30
    for psm in search.psms.to_pylist():
        found = picture_of(search, psm["run"], psm["spectrum_index"]).distribution
        assert found.match_score == psm["raw_score"]
        assert abs(np.log10(found.spec_evalue / psm["spec_evalue"])) < 1


def test_a_name_with_brackets_is_plotted_and_reported(simulated, tmp_path):
    good = next(
        psm
        for psm in simulated.result.psms.sort_by([("score", "descending")]).to_pylist()
        if "[" not in psm["proforma"] and "E" in psm["sequence"]
    )
    spectrum = simulated.spectra[good["spectrum_index"]]
    heavier = spectrum._replace(precursor_mz=spectrum.precursor_mz + 52.911464 / spectrum.charge)
    mgf = Simulation({}, [heavier]).write_mgf(tmp_path / "run.mgf")
    fasta = write_fasta(tmp_path / "p.fa", p="MK" + good["sequence"])
    result = pepspan.search(mgf, proteins=fasta, store=tmp_path / "s", var_mods="Cation:Fe[III]@E")
    (psm,) = result.psms.to_pylist()
    assert "E[Cation:Fe[III]]" in psm["proforma"]
    search = StoredSearch.find(result.store, None)
    assert picture_of(search, "run", 0).distribution.match_score == psm["raw_score"]
    assert "Cation:Fe[III]" in str(contents(search, 1))


def test_a_phosphopeptide_is_scored_with_its_losses(shared_data, tmp_path):
    spectra = (shared_data / "jurkat/phospho.mgf").read_text().split("END IONS")[:12]
    (mgf := tmp_path / "run.mgf").write_text("END IONS".join([*spectra, "\n"]))
    peptides = [without_modifications(text) for text in re.findall("SEQ=(.*)", "".join(spectra))]
    fasta = write_fasta(tmp_path / "p.fa", **{p.sequence: p.sequence for p in peptides})
    result = pepspan.search(mgf, proteins=fasta, store=tmp_path / "s", var_mods="Phospho@S,T,Y")
    search = StoredSearch.find(result.store, None)
    psms = [psm for psm in search.psms.to_pylist() if "S[Phospho]" in psm["proforma"]]
    found = [picture_of(search, "run", psm["spectrum_index"]).distribution for psm in psms]
    assert psms
    assert [each.match_score for each in found] == [psm["raw_score"] for psm in psms]


def test_a_pair_is_drawn_whole_from_either_spectrum(browser, hostile, tmp_path):
    (run,), (psm,) = hostile.table("runs").to_pylist(), hostile.psms.to_pylist()
    (first,) = json.loads(run["acquisitions"])
    methods = [
        first | {"paired_with_next": True},
        first | {"activation": "electron", "model": "etd"},
    ]
    runs, psms = [run | {"acquisitions": json.dumps(methods)}], [psm | {"paired_index": 1}]
    store = altered(hostile, tmp_path / "s", runs=runs, psms=psms)
    drawing = pepspan.plot(store, tmp_path / "p.svg", spectrum=1).read_text(encoding="utf-8")
    assert all(words in drawing for words in ("HCD, high", "ETD, high", "hcd and etd"))
    show(browser, store, tmp_path)
    assert len(browser.texts("#spectra .zoomable")) == 2


def test_the_commands(hostile, tmp_path):
    page, picture, run = tmp_path / "new" / "r.html", tmp_path / "p.PNG", CliRunner().invoke
    assert run(commands.report, [str(hostile.store), str(page), "--max-spectra=0"]).exit_code == 0
    assert run(commands.plot, [str(hostile.store), str(picture), "--spectrum=0"]).exit_code == 0
    assert page.read_text(encoding="utf-8").startswith("<!doctype html>")
    assert picture.read_bytes().startswith(b"\x89PNG")
    code = "import sys, pepspan_server.reports.page; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.call([sys.executable, "-c", code]) == 0


def test_wrong_calls_say_what_to_do_and_write_nothing(hostile, tmp_path):
    (run,) = hostile.table("runs").to_pylist()
    store = altered(hostile, tmp_path / "s", runs=[run, run | {"run": "other"}])
    (tmp_path / "folder.html").mkdir()
    before, svg = sorted(tmp_path.rglob("*")), tmp_path / "p.svg"
    for call, file, options, message in [
        (pepspan.report, store / "store.json", {}, "must end in .html"),
        (pepspan.report, store / "searches" / "r.html", {}, "the store's own files"),
        (pepspan.report, tmp_path / "folder.html", {}, "cannot write"),
        (pepspan.report, tmp_path / "r.html", {"search_id": "x"}, "holds no search x"),
        (pepspan.report, tmp_path / "r.html", {"max_spectra": -1}, "give 0 or more"),
        (pepspan.plot, tmp_path / "p.pdf", {"spectrum": 0}, "must end in .svg or .png"),
        (pepspan.plot, svg, {"spectrum": 0}, "has 2 runs; give --run"),
        (pepspan.plot, svg, {"spectrum": 0, "run": "others"}, "Did you mean other"),
        (pepspan.plot, svg, {"spectrum": 2, "run": "other"}, "the spectra 0 to 1"),
    ]:
        with pytest.raises(pepspan.PepspanError, match=message):
            call(store, file, **options)
    assert sorted(tmp_path.rglob("*")) == before

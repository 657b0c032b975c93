"""One small search with all that an export can get wrong, and one without any hit."""

import gzip
from importlib.resources import files
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from lxml import etree
from psims.controlled_vocabulary import ControlledVocabulary

import pepspan
from benchmarks.simulated_etd import read_out, simulate_etd_spectrum
from pepspan.demo import simulation as sim
from tests.server.exports.standard import Standard

XSD = {"x.mzid": "mzIdentML1.2.0.xsd", "x.pep.xml": "pepXML_v122.xsd"}
TITLES = ["=1+1 <script>\"a\"\t'b'&amp;", "+cmd\x01|x\x1b", "-2+3 ]]>", "@SUM(A1) é"]
PROTEIN = '=<script>"x"&\x02</script>'


@pytest.fixture(scope="session")
def varied(tmp_path_factory):
    """Its index and proteins are gone. A run's name has awkward letters too."""
    folder, random = tmp_path_factory.mktemp("varied"), np.random.default_rng(1)
    plain = sim.simulate(11, proteins=12, spectra=200)
    proteins = dict(zip([PROTEIN, *plain.proteins], plain.proteins.values(), strict=False))
    proteins["copy"] = proteins[PROTEIN]
    known = sorted((s for s in plain.spectra if s.proforma), key=lambda s: s.precursor_mz)
    mixed = [
        a._replace(mz=np.append(a.mz, b.mz), intensity=np.append(a.intensity, b.intensity / 2))
        for a, b in pairwise(known)
        if b.precursor_mz - a.precursor_mz < 0.9 and a.proforma != b.proforma
    ]
    peptides = [each for each in sim.tryptic_peptides(list(proteins.values())) if len(each) > 11]
    unlisted = sim.random_protein(random)
    sequences = [each.replace("D", "Y", 1) for each in peptides if "D" in each][:6]
    sequences += sim.tryptic_peptides([unlisted])[1:6]
    novel = [sim.simulate_spectrum(random, each, 1.0) for each in sequences]
    first = sim.Simulation(proteins, known[40:44] + plain.spectra + mixed + novel)
    first, dna = sim.add_unlisted_genes(first, 1, genes=12)
    dna += sim.back_translate(random, f"*{unlisted}*{proteins['copy']}*")
    (genome := folder / "g.fa").write_text(f">chr\n{dna}\n")

    text = first.write_mgf(run := folder / "a & b.mgf").read_text()
    for number, title in enumerate(TITLES):
        text = text.replace(f"TITLE=simulated.{number}\n", f"TITLE={title}\n")
    run.write_text(text, encoding="utf-8")
    pairs = [
        read_out(random, each, activation, False)
        for own in known[:15]
        for each, activation in ((own, "hcd"), (simulate_etd_spectrum(random, own), "etd"))
    ]
    runs = [run, sim.Simulation({}, pairs).write_mgf(folder / "pairs.mgf")]
    index = pepspan.index(
        folder / "index",
        proteins=(fasta := first.write_fasta(folder / "p.fa")),
        genome=genome,
        max_intron=600,
        fixed_mods="+57.021464@C",
    )
    result = pepspan.search(
        runs,
        index=index,
        store=folder / "store",
        var_mods=["Oxidation@M", "Acetyl@N-term", "Amidated@C-term", "Cation:Fe[II]@E"],
        max_mods=1,
        variants=True,
        second_peptides=True,
        keep_peaks=50,
    )
    index.rename(folder / "gone")
    fasta.unlink()
    return SimpleNamespace(result=result, runs=runs, genome=genome, titles=TITLES, protein=PROTEIN)


@pytest.fixture(scope="session")
def hitless(spliced, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hitless")
    too_heavy = [each._replace(precursor_mz=2900.0, charge=2) for each in spliced.spectra[:3]]
    run = sim.Simulation({}, too_heavy).write_mgf(folder / "run.mgf")
    result = pepspan.search(run, index=spliced.index, store=folder / "store", budget=1.2)
    assert len(result.psms) == 0
    return result


@pytest.fixture
def export(tmp_path):
    def run(result, name, **settings):
        return pepspan.export(result.store, tmp_path / name, search_id=result.search_id, **settings)

    return run


@pytest.fixture(scope="session")
def validate(shared_data, standard):
    """Check a file against its schema, and mzIdentML against the validator's rules too."""
    trees = {name: etree.parse(shared_data / "schemas" / file) for name, file in XSD.items()}
    # libxml2 refuses the ambiguous wildcard of analysis_summary, an element that we never write.
    wildcard = trees["x.pep.xml"].find(".//{*}element[@name='analysis_summary']//{*}any")
    wildcard.getparent().remove(wildcard)
    schemas = {name: etree.XMLSchema(tree) for name, tree in trees.items()}

    def check(path):
        schemas[path.name].assertValid(tree := etree.parse(path))
        assert path.suffix != ".mzid" or not standard.faults(tree), standard.faults(tree)
        return tree

    return check


@pytest.fixture(scope="session")
def vocabulary():
    """Given none, pyteomics would fetch it."""
    with gzip.open(files("psims") / "controlled_vocabulary/vendor/psi-ms.obo.gz") as file:
        return ControlledVocabulary.from_obo(file, import_resolver=lambda url: None)


@pytest.fixture(scope="session")
def standard(shared_data, vocabulary):
    return Standard(shared_data / "schemas" / "mzIdentML-mapping_1.2.0.xml", vocabulary)

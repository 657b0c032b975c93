"""An index gets the splice model that its settings ask for, and is unchanged without one."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest

import pepspan
from pepspan.demo.simulation import Simulation, random_dna
from pepspan_engine.runtime.errors import InputError, OutputError, SettingError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.splicing.site_scores import UNITS_PER_NAT
from pepspan_indexer.building import splice_choice
from pepspan_indexer.building.build import cached_index
from pepspan_indexer.building.request import BuildRequest
from pepspan_indexer.genome.strands import reverse_complement
from pepspan_indexer.index import Index
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.resources import Resources
from tests import naive_genome
from tests.builders import ideal_spectrum, run_cli, write_fasta


class Notes(Progress):
    def __init__(self):
        self.text = ""

    def note(self, message):
        self.text += message + "\n"


def write_genes(folder, count):
    """Write a contig for each gene of one intron, on alternate strands."""
    random, contigs, lines = np.random.default_rng(1), {}, []
    for number in range(count):
        first, second = ("".join(random.choice(["AAG", "GCT", "CTG", "GAC"], 25)) for _ in "ab")
        intron = f"GTAAG{random_dna(random, random.integers(50, 150))}TTTCAG"
        dna, strand = f"ATG{first}{intron}{second}TAA", "+-"[number % 2]
        name = f"c{number}"
        contigs[name] = dna if strand == "+" else reverse_complement(dna.encode()).decode()
        for start, end in ((1, 78), (len(dna) - 77, len(dna))):
            lines.append(f"{name}\t.\tCDS\t{start}\t{end}\t.\t{strand}\t0\tID=g{number}\n")
    (gff := folder / "genes.gff").write_text("##gff-version 3\n" + "".join(lines))
    return {"genome": write_fasta(folder / "g.fa", **contigs), "annotation": gff}


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learned")
    sources, model = write_genes(folder, 240), folder / "model.json"
    index = pepspan.index(folder / "index", **sources, save_splice_model=model, threads=1)
    return SimpleNamespace(sources=sources, model=model, index=Index(index))


@pytest.fixture
def genome(tmp_path):
    random = np.random.default_rng(2)
    return write_fasta(tmp_path / "r.fa", one=random_dna(random, 9000), two=random_dna(random, 300))


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())


def test_a_model_is_learned_from_both_strands_and_sets_the_intron_limit(learned):
    index = learned.index
    assert index.splice_model
    assert index.splice_model.intron_count == 240
    assert (type(index.settings.max_intron), index.settings.max_intron) == (int, 160)
    assert len(index.introns.strands.scorer.length_score) == 161
    query = """SELECT strand, count(DISTINCT contig) AS genes, median(site_score) AS score
        FROM prefixes JOIN contigs ON name = contig
        WHERE if(strand = '+', end_pos = 78, start_pos = contigs.length - 77) GROUP BY 1"""
    rows = pepspan.sql(index.directory, query).to_pylist()
    assert [(row["genes"] > 110, abs(row["score"]) < 1) for row in rows] == [(True, True)] * 2


def test_learning_repeats_exactly_and_a_saved_model_gives_the_same_halves(learned, tmp_path):
    again = Index(pepspan.index(tmp_path / "again", **learned.sources))
    assert again.checksums == learned.index.checksums
    genome = learned.sources["genome"]
    given = Index(pepspan.index(tmp_path / "given", genome=genome, splice_model=learned.model))
    assert given.manifest.genome == learned.index.manifest.genome
    assert given.settings.splice_model == "model.json"
    assert manifest_of(given.directory)["format_version"] == 2


def test_a_reused_index_learns_nothing_and_still_saves_its_model(learned, tmp_path, monkeypatch):
    monkeypatch.delattr(splice_choice, "learn_splice_model")
    pepspan.index(learned.index.directory, **learned.sources, save_splice_model=tmp_path / "m")
    assert (tmp_path / "m").read_bytes() == learned.model.read_bytes()


def test_an_index_without_a_model_or_a_graph_is_of_format_1(tmp_path):
    sources = write_genes(tmp_path, 20)
    auto = pepspan.index(tmp_path / "auto", **sources)
    none = pepspan.index(tmp_path / "none", **sources, splice_model="none", max_intron=3000)
    assert (manifest := manifest_of(auto)) == manifest_of(none)
    plain = pepspan.index(tmp_path / "plain", genome=sources["genome"])
    assert (manifest["format_version"], manifest_of(plain)["format_version"]) == (3, 1)
    assert "splice_model" not in json.dumps(manifest)
    assert "site_score" not in pq.read_schema(auto / "genome/prefixes-00000.parquet").names
    assert pepspan.sql(auto, "SELECT DISTINCT site_score FROM suffixes")[0].to_pylist() == [None]
    assert not Index(auto).splice_model
    with pytest.raises(SettingError, match=r"no model to save: genes\.gff has 20 GT-AG"):
        pepspan.index(auto, **sources, save_splice_model=tmp_path / "m.json")


def test_an_annotated_index_without_a_model_is_reused_unless_forced(learned, tmp_path):
    folder = pepspan.index(tmp_path / "old", **learned.sources, splice_model="none")
    assert not Index(pepspan.index(folder, **learned.sources)).splice_model
    with pytest.raises(OutputError, match="other sequences or settings"):
        pepspan.index(folder, **learned.sources, splice_model="human")
    assert Index(pepspan.index(folder, **learned.sources, force=True)).splice_model


def test_a_model_keeps_the_halves_of_the_sites_that_reach_its_least_score(genome, tmp_path):
    given = {"genome": genome, "splice_sites": "GT-AG,GC-AG,AT-AC", "max_intron": 500}
    plain = Index(pepspan.index(tmp_path / "plain", **given))
    index = Index(pepspan.index(tmp_path / "human", **given, splice_model="Human"))
    assert index.settings.max_intron == 500
    scorer, dna = index.introns.strands.scorer, index.bases.tobytes().decode()
    for side, name in enumerate(("prefixes", "suffixes")):
        every, kept = (
            pq.read_table(each.directory / f"genome/{name}-00000.parquet").to_pylist()
            for each in (plain, index)
        )
        least = scorer.least_score[side]
        sites = {row["junction"] for row in every if not row["is_minor"]}
        scores = {at: naive_genome.site_score(scorer, dna, side, at) for at in sites}
        expected = [row | {"site_score": scores.get(row["junction"], least)} for row in every]
        assert kept == [row for row in expected if row["site_score"] >= least]
        assert 0 < sum(not row["is_minor"] for row in kept) < len(every) / 5
        stored = [row["site_score"] for row in kept]
        assert index.junctions.tile(0)[side].site_score.tolist() == stored
        shown = pepspan.sql(index.directory, f"FROM {name}").columns[-1].to_numpy()
        assert sorted(shown * UNITS_PER_NAT) == sorted(stored)


def test_a_site_beside_an_unknown_base_is_dropped(tmp_path):
    dna = "AAGGCTGCTGCTGCNGT" + "N" * 80 + "AAGGCTGCTGCTGCTAAG"
    given = {"genome": write_fasta(tmp_path / "n.fa", n=dna), "length": "4-9"}
    indexes = (pepspan.index(tmp_path / m, **given, splice_model=m) for m in ("none", "human"))
    counts = [len(pepspan.sql(each, "FROM prefixes WHERE end_pos = 15")) for each in indexes]
    assert counts[0] > counts[1] == 0


def test_a_pilot_s_settings_keep_the_model_and_notes_say_what_was_done(learned, monkeypatch):
    settings, notes = resolve(IndexSettings, {}), Notes()
    genome, gff = learned.sources.values()
    recipe = BuildRequest((), [genome], settings, resolve(Resources, {"threads": 1}), gff)
    index = Index(cached_index(recipe, notes, lambda *_: replace(settings, missed_cleavages=0)))
    assert index.settings == replace(learned.index.settings, missed_cleavages=0)
    assert index.splice_model.sha256 == learned.index.splice_model.sha256
    assert "learned from 240 introns of genes.gff: it drops about 1%" in notes.text

    monkeypatch.setattr(splice_choice, "_LARGE_GENOME_BASES", 1000)
    cached_index(replace(recipe, annotation=None), notes)
    assert "With --splice-model human" in notes.text


def test_a_search_refuses_only_a_model_or_limit_that_contradicts_its_index(learned, tmp_path):
    mgf = Simulation({}, [ideal_spectrum("ALDDLLAAK")]).write_mgf(tmp_path / "run.mgf")
    for name, value in (("splice_model", "none"), ("splice_model", "human"), ("max_intron", 3000)):
        with pytest.raises(SettingError, match="belongs to the index"):
            pepspan.search(
                mgf, index=learned.index.directory, store=tmp_path / "s", **{name: value}
            )
    for given in (
        {"splice_model": "auto", "max_intron": "auto"},
        {"splice_model": learned.model, "max_intron": 160},
    ):
        assert all(learned.index.satisfies(resolve(IndexSettings, given), name) for name in given)


def test_a_settings_file_names_a_model_beside_it(learned, genome, tmp_path):
    (config := learned.model.with_name("s.toml")).write_text('splice-model = "model.json"')
    done = run_cli("index", "i", "--genome", genome, "--config", config, cwd=tmp_path)
    assert "Splice model model.json" in done.stderr


def test_a_missing_or_foreign_model_is_refused(genome, tmp_path):
    with pytest.raises(InputError, match=r"neither a file nor one of.*human"):
        pepspan.index(tmp_path / "i", genome=genome, splice_model="humna")
    with pytest.raises(InputError, match=r"r\.fa is not a splice model"):
        pepspan.index(tmp_path / "i", genome=genome, splice_model=genome)


def test_a_model_learned_from_a_few_hundred_worm_introns_drops_most_sites(shared_data, tmp_path):
    genome, gff = (shared_data / f"genomes/C.elegans.{kind}.gz" for kind in ("fa", "gff"))
    index = Index(pepspan.index(tmp_path / "i", genome=genome, annotation=gff, length="7-7"))
    assert all(site.share_kept < 0.2 for site in index.splice_model.sites)

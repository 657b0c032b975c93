"""What an index holds, against a naive digestion."""

import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pepspan
from pepspan.demo.simulation import simulate
from pepspan_engine.chemistry.enzymes import ENZYMES, parse_enzyme
from pepspan_engine.search_space.candidates import AT_PROTEIN_END, AT_PROTEIN_START, HAS_DECOY
from pepspan_indexer.building import partitions, writing
from pepspan_indexer.index import Index
from pepspan_indexer.lookup.places import exact_places
from pepspan_indexer.support.block_cache import BlockCache
from tests import naive
from tests.builders import write_fasta

EVERYTHING = (np.array([0.0]), np.array([1e9]))


def rows_of(space, low_high=EVERYTHING):
    return [
        (mass, block.residues[position : position + length].tobytes().decode(), flags, position)
        for block in space.blocks(*low_high)
        for mass, position, length, flags in zip(*(c.tolist() for c in block[:4]), strict=True)
    ]


@settings(max_examples=40)
@given(
    proteins=st.lists(st.text("MMKKRPDEILFCX*", max_size=30), max_size=4),
    enzyme=st.sampled_from([*ENZYMES, *naive.COMBINED_AND_WRITTEN]).map(parse_enzyme),
    missed=st.integers(0, 2),
    fixed=st.sampled_from(["none", "Carbamidomethyl@C", "TMT6plex@K,N-term", "-1@C-term"]),
)
def test_index_equals_the_naive_digestion(proteins, enzyme, missed, fixed):
    proteins = [*proteins, "MSTVAG", "GSTIAK", "AITSGK", "GSTLAK"]
    expected, located = defaultdict(list), defaultdict(list)
    for number, protein in enumerate(proteins):
        for start, peptide, opens, closes in naive.digest(protein, enzyme, missed, 4, 9):
            expected[naive.fold(peptide)].append((number, start, opens, closes))
        # A place counts also where L in place of I is one missed cleavage too many.
        for start, peptide, *_ in naive.digest(protein, enzyme, 9, 4, 9):
            located[naive.fold(peptide)].append((number, start))

    with tempfile.TemporaryDirectory() as folder:
        fasta = write_fasta(Path(folder, "p.fa"), **{f"P{i}": p for i, p in enumerate(proteins)})
        given_settings = {"enzyme": enzyme, "missed_cleavages": missed, "fixed_mods": fixed}
        index = Index(
            pepspan.index(Path(folder, "i"), proteins=fasta, length="4-9", **given_settings)
        )
        space = index.spaces["protein"]
        rows = rows_of(space)
        with ThreadPoolExecutor(1) as pool:
            places = exact_places(space.residues, space.rules.digestion, [r[1] for r in rows], pool)
        starts = space.sequences["position"].to_numpy()

    assert sorted(naive.fold(row[1]) for row in rows) == sorted(expected)
    assert [row[0] for row in rows] == sorted(row[0] for row in rows)
    for number, (mass, sequence, flags, _) in enumerate(rows):
        occurrences, own = expected[naive.fold(sequence)], places.peptide == number
        assert mass == pytest.approx(
            naive.neutral_mass(sequence, index.settings.fixed_mods), abs=1e-7
        )
        assert bool(flags & AT_PROTEIN_START) == any(each[2] for each in occurrences)
        assert bool(flags & AT_PROTEIN_END) == any(each[3] for each in occurrences)
        assert bool(flags & HAS_DECOY) == (
            naive.fold(naive.decoy(sequence, enzyme)) not in expected
        )
        assert places.start[own].tolist() == [
            starts[entry] + start for entry, start in located[naive.fold(sequence)]
        ]
    assert sum(space.composition.inner.values()) == sum(len(row[1]) - 2 for row in rows)


def test_a_fixed_protein_terminal_modification_gives_two_masses(tmp_path):
    fasta = write_fasta(tmp_path / "p.fa", A="SAMPLERK", B="KSAMPLERK")
    folder = pepspan.index(tmp_path / "i", proteins=fasta, fixed_mods="+42@Protein-N-term")
    masses = [row[0] for row in rows_of(Index(folder).spaces["protein"]) if row[1] == "SAMPLER"]
    assert masses == pytest.approx([naive.neutral_mass("SAMPLER") + shift for shift in (0, 42)])


def test_many_partitions_stream_the_same_peptides_within_the_budget(tmp_path, monkeypatch):
    fasta = simulate(0, proteins=400, spectra=0).write_fasta(tmp_path / "p.fa")
    whole = rows_of(Index(pepspan.index(tmp_path / "one", proteins=fasta)).spaces["protein"])
    monkeypatch.setattr(writing, "MOST_PARTITION_ROWS", 6000)
    monkeypatch.setattr(partitions, "ROWS_PER_BLOCK", 2048)
    cache = BlockCache(budget_bytes=100_000)
    index = Index(pepspan.index(tmp_path / "many", proteins=fasta), cache)
    space = index.spaces["protein"]
    assert len(index.manifest.spaces["protein"].partitions) > 3
    assert rows_of(space) == whole
    assert 0 < cache.held_bytes <= 100_000

    random = np.random.default_rng(0)
    edges = [block.neutral_mass[end] for block in space.blocks(*EVERYTHING) for end in (0, -1)]
    for low in (*random.choice(edges, (10, 2)), *random.uniform(500, 5000, (10, 2))):
        streamed = rows_of(space, (low, low))
        masses = low.tolist()
        assert {row for row in whole if row[0] in masses} <= set(streamed)
        assert len(set(streamed)) == len(streamed) <= 4 * 2048

    files = str(tmp_path / "many/protein/peptides-*.parquet")
    assert duckdb.execute("SELECT count(*) FROM read_parquet(?)", [files]).fetchone() == (
        len(whole),
    )

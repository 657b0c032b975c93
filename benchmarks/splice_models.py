"""How well splice models tell real introns from other GT and AG sites, on held-out DNA.

A model learns from the first half of a genome and is tried on the second. With `--write`, this
instead learns the shipped models from the whole genomes.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.datasets import DATA, require_data
from pepspan_engine import splicing
from pepspan_engine.runtime.arrays import Bytes, Ints
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.search_space.budget import Origin
from pepspan_engine.splicing.site_scores import site_score
from pepspan_engine.splicing.splice_model import SpliceModel
from pepspan_indexer.annotation.features import assemble
from pepspan_indexer.annotation.gff import read_features
from pepspan_indexer.annotation.splice_training import (
    coding_introns,
    learn_splice_model,
    sample_sites,
    spells,
)
from pepspan_indexer.building.packing import pack
from pepspan_indexer.building.splice_choice import contig_starts
from pepspan_indexer.genome.model_files import save_splice_model
from pepspan_indexer.genome.strands import reverse_complement
from pepspan_indexer.letters import BASES
from pepspan_indexer.settings import IndexSettings

SOURCES = {
    "human": (
        "human_loci/genome.fna.gz",
        "human_loci/genes.gff.gz",
        "803 human Locus Reference Genomic (LRG) records, by EMBL-EBI and NCBI",
    ),
    "arabidopsis": (
        "arabidopsis/chr1.fna.gz",
        "arabidopsis/chr1.gff.gz",
        "chromosome 1 of Arabidopsis thaliana, TAIR10.1, with its genes from NCBI RefSeq",
    ),
}
"""The genome, the annotation and the credit of each shipped model."""
SETTINGS = resolve(IndexSettings, {})
FEW_INTRONS, SAMPLED_SITES, SAMPLED_PAIRS = 300, 100_000, 5_000_000


class AnnotatedDna(NamedTuple):
    """A packed forward strand, and the donors and acceptors of its introns on both strands."""

    forward: Bytes
    introns: Ints

    def half(self, number: int) -> "AnnotatedDna":
        """Return the first (0) or second half, with the introns that lie wholly in it."""
        size = len(self.forward) // 2
        forward, start = self.forward[number * size :][:size].copy(), number * size
        forward[[0, -1]] = self.forward[0]
        is_reverse = self.introns[:, :1] >= len(self.forward)
        mirrored = 2 * len(self.forward) - self.introns
        own = np.where(is_reverse, mirrored, self.introns) - start
        is_inside = ((own > 0) & (own < size)).all(axis=1)
        return AnnotatedDna(forward, np.where(is_reverse, 2 * size - own, own)[is_inside])


def read_genome(name: str) -> AnnotatedDna:
    """Return the DNA and the introns that a shipped model is learned from."""
    fasta, gff, _ = SOURCES[name]
    with tempfile.TemporaryDirectory() as scratch:
        pack([DATA / fasta], Origin.GENOME, SETTINGS, folder := Path(scratch), SILENT)
        genes = assemble(read_features(DATA / gff, folder / "dna", SILENT))
        forward = np.fromfile(folder / BASES, np.uint8)
        introns = coding_introns(genes.transcripts, contig_starts(folder), forward)
    return AnnotatedDna(forward, introns)


def held_out_figures(model: SpliceModel, dna: AnnotatedDna, limit: int) -> list[str]:
    """Return the cells of one row of the table. Pairs are introns of any length up to `limit`."""
    forward, random, scorer = dna.forward.tobytes(), np.random.default_rng(9), model.scorer(limit)
    bases = np.frombuffer(forward + reverse_complement(forward), np.uint8)

    def scores(side: int, sites: Ints) -> np.ndarray:
        """Return the sites' scores, with minus infinity for those that are dropped."""
        found = np.array([site_score(scorer, bases, side, site) for site in sites.tolist()])
        return np.where(found >= scorer.least_score[side], found, -np.inf)

    is_usual = spells(dna.forward, dna.introns[:, 0], "GT")
    introns = dna.introns[is_usual]
    real = [scores(side, introns[:, side]) for side in (0, 1)]
    others = [scores(s, sample_sites(dna.forward, s, SAMPLED_SITES, random)) for s in (0, 1)]
    lengths = introns[:, 1] - introns[:, 0]
    real_pairs = (real[0] + real[1])[lengths <= limit]
    real_lengths = scorer.length_score[lengths[lengths <= limit]]
    pairs = sum(random.choice(each, SAMPLED_PAIRS) for each in others)
    pair_lengths = random.choice(scorer.length_score[SETTINGS.min_intron :], SAMPLED_PAIRS)
    kept = [*real, real[0] + real[1], scores(0, dna.introns[~is_usual, 0]), *others]
    return [
        *(f"{np.isfinite(each).mean():.1%}" for each in kept),
        pairs_kept(real_pairs, pairs),
        pairs_kept(real_pairs + real_lengths, pairs + pair_lengths),
    ]


def pairs_kept(real: np.ndarray, pairs: np.ndarray) -> str:
    """Return the share of pairs that reach the score which 95% of real introns reach."""
    threshold = np.quantile(real, 0.05, method="lower")
    return f"1 in {1 / np.mean(pairs >= threshold):,.0f}" if np.isfinite(threshold) else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="renew the shipped models")
    is_writing = parser.parse_args().write
    require_data()
    genomes = {name: read_genome(name) for name in SOURCES}
    if is_writing:
        for name, (forward, introns) in genomes.items():
            model = learn_splice_model(introns, forward, SOURCES[name][2])
            save_splice_model(model, Path(splicing.__file__).with_name("models") / f"{name}.json")
        return

    print(
        "| Learned from | Introns | Tried on | Real donors | Real acceptors | Real introns "
        "| GC donors | All GT | All AG | Pairs by sites | Pairs by sites and length |"
    )
    print("| --- " * 11 + "|")
    models = {}
    for name, genome in genomes.items():
        forward, introns = genome.half(0)
        few = introns[np.linspace(0, len(introns) - 1, FEW_INTRONS, dtype=int)]
        models[name] = [learn_splice_model(each, forward, name) for each in (introns, few)]
    trials = [(model, name) for name, own in models.items() for model in own]
    for model, name in [*trials, (models["human"][0], "arabidopsis")]:
        cells = held_out_figures(model, genomes[name].half(1), models[name][0].intron_limit)
        print(f"| {model.trained_on} | {model.intron_count:,} | {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()

"""A small simulated use of each feature, from which the signatures of its kernels are recorded.

`python -m tests.kernel_uses`, or `make signatures`, writes the record that pepspan compiles ahead
from. A new kernel needs a use here that reaches it.

A use that is named for a command is compiled whenever that command misses any kernel, so keep it
plain. The others are compiled when one of their own is missed.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import numpy as np

import pepspan
from benchmarks.simulated_etd import read_out, simulate_pairs
from benchmarks.simulated_ms1 import Experiment, Instrument
from benchmarks.simulated_sites import simulate_phosphopeptides
from pepspan.demo.simulation import (
    Simulation,
    add_unlisted_genes,
    random_protein,
    simulate,
    simulate_spectrum,
    tryptic_peptides,
)
from pepspan_engine.runtime.ahead.signatures import RECORD, KernelCall, record_text
from pepspan_engine.runtime.jit import CachedKernel
from pepspan_engine.splicing import site_fitting
from pepspan_indexer.building import build
from pepspan_indexer.lookup import genome_table_files
from pepspan_server.readers import numpress
from pepspan_server.search import in_place
from tests.builders import write_fasta
from tests.graph_files import gene_lines, junction_lines, make_gene, write_vcf
from tests.naive_graph import Edge

GIVEN = {"precursor_tol": "10ppm", "fragment_tol": "20ppm", "isotope_errors": "0"}


def search(spectra="few.mgf", index="proteins", **settings):
    return pepspan.search(spectra, index=index, store="store", threads=1, **GIVEN | settings)


def write(name, spectra):
    return Simulation({}, spectra).write_mgf(Path(name))


def uses() -> Iterator[str]:
    """Use one feature after another in the current folder, and yield the name of each after it."""
    random, known = np.random.default_rng(1), simulate(1, proteins=30, spectra=300)
    spliced, dna = add_unlisted_genes(Simulation({}, []), 1, genes=12)
    fasta = known.write_fasta(Path("p.fasta"))
    write("run.mgf", known.spectra), write("few.mgf", known.spectra[:12])

    pepspan.index("proteins", proteins=fasta, threads=1)
    yield "index"
    plain = search("run.mgf", precursor_tol=None, fragment_tol=None, isotope_errors=None).search_id
    yield "search"
    pepspan.plot("store", "plot.svg", spectrum=0)
    yield "report"
    pepspan.clean("store", "clean.mgf", search_id=plain)
    yield "clean"
    search("run.mgf", clean_peaks=True)
    yield "clean peaks"
    search(second_peptides=True)
    yield "second peptides"
    search(termini="semi")
    yield "semi-specific"
    search(termini="semi", precursor_tol="2Da")
    yield "semi-specific in wide windows"
    with patch.object(build, "FEWEST_OMITTED", 1), patch.object(in_place, "FEWEST_STORED", 1):
        for window in ("10ppm", "2Da"):
            search(index=None, proteins=fasta, enzyme="none", length="8-9", precursor_tol=window)
    yield "no enzyme"
    with_serine = (each for each in tryptic_peptides([*known.proteins.values()]) if "S" in each)
    formylated = (each.replace("S", "S[+27.9949]", 1) for each in islice(with_serine, 3))
    shifted = [simulate_spectrum(random, each, 1.0) for each in formylated]
    search(write("open.mgf", shifted + known.spectra[:12]), precursor_tol="-150Da,500Da")
    yield "open search"
    for spectrum in range(len(shifted)):
        pepspan.plot("store", "plot.svg", spectrum=spectrum)
    yield "report of an open search"
    changed = (f"{each[:4]}W{each[5:]}" for each in tryptic_peptides([*known.proteins.values()]))
    variants = [simulate_spectrum(random, each, 1.0) for each in islice(changed, 5)]
    search(write("variants.mgf", variants), variants=True, substitution="residue", fdr=1)
    yield "variants"
    search(labels="silac", quant="none")
    yield "labels"
    search(method="dictionary", variants=True)
    yield "dictionary search"
    pepspan.denovo("few.mgf", store="store", select="0", threads=1)
    yield "denovo"
    pepspan.dictionary("few.mgf", store="store", select="0", max_reconstructions=10, threads=1)
    yield "dictionary"
    pepspan.export("store", "psms.mzid", search_id=plain)
    pepspan.rescore("psms.mzid", "run.mgf", store="store", threads=1)
    yield "rescore"

    trap = write("trap.mgf", [read_out(random, each, "cid", True) for each in known.spectra[:12]])
    always = {"recalibrate": "always", "correct_precursors": "always"}
    search(trap, precursor_tol="3Da", fragment_tol="0.5Da", **always)
    yield "ion trap"
    search(write("pairs.mgf", simulate_pairs(1, 5, 6, in_trap=False).spectra))
    yield "pairs"
    phospho = simulate_phosphopeptides(1, proteins=30, spectra=12)
    search(write("phospho.mgf", phospho.spectra), var_mods=["Phospho@S,T,Y"])
    yield "phosphopeptides"
    pepspan.train("model.json", write("train.mgf", simulate_phosphopeptides(1, 60, 260).spectra))
    yield "train"

    instrument = Instrument(duration_s=100, noise_peaks=2)
    experiment = Experiment(peptides=20, unidentified=0, absent=0, instrument=instrument)
    pepspan.index("eluting", proteins=experiment.write_fasta(Path("e.fasta")), threads=1)
    search(run := experiment.write_run(Path("run.mzML"), 0), "eluting")
    yield "MS1 scans"
    search(run, "eluting", quant="lfq")
    yield "MS1 quantities"
    numpress.decode_positive_integers(bytes([0x71]))
    yield "numpress"

    yield from genome_uses(write("spliced.mgf", spliced.spectra + known.spectra[:3]), fasta, dna)
    yield from graph_uses(random)


def genome_uses(spectra, proteins, dna):
    genome = write_fasta(Path("g.fasta"), chr=dna)
    pepspan.index("genome", proteins=proteins, genome=genome, max_intron=700, threads=1)
    yield "genome index"
    search(spectra, "genome", fdr=1)
    yield "genome"
    for strategy in ("join", "prune", "lookup"):
        search(spectra, "genome", fdr=1, splice_strategy=strategy)
        yield f"junctions by {strategy}"
    with patch.object(genome_table_files, "LARGE_GENOME", 0):
        search(spectra, "genome", fdr=1)
    yield "large genome"
    windows = np.random.default_rng(1).integers(4, size=(2, 8, site_fitting.PLACES + 2))
    with patch.object(site_fitting, "_FOLDS", 2):
        site_fitting.fit_sites(0, *windows.astype(np.uint8))
    yield "splice model"


def graph_uses(random):
    protein = random_protein(random)[:100]
    dna, introns, coding_end = make_gene(random, protein, [70, 140, 200])
    Path("genes.gff").write_text(gene_lines("c", len(dna), "+", introns, coding_end))
    Path("SJ.out.tab").write_text(junction_lines("c", "+", introns))
    variant = Edge(30, 31, "A" if dna[30] != "A" else "C")
    pepspan.index(
        "graph",
        genome=write_fasta(Path("c.fasta"), c=dna),
        annotation="genes.gff",
        junctions="SJ.out.tab",
        vcf=write_vcf(Path("calls.vcf"), {"c": dna}, [("c", variant)]),
        splice_model="human",
        threads=1,
    )
    yield "exon graph index"
    spectra = [simulate_spectrum(random, each, 1.0) for each in tryptic_peptides([protein])]
    search(write("graph.mgf", spectra), "graph", fdr=1)
    yield "exon graph"


def write_record(target, folder):
    """Run the uses in `folder`, and write their calls to `target`. Call it in a new process."""
    os.environ["PEPSPAN_CACHE"] = str(folder / "cache")
    features, calls, compile_ = {}, set(), CachedKernel.compile

    def noted(kernel, signature):
        if (call := KernelCall.of(kernel, signature)) not in calls:
            assert call.resolve() == (kernel, signature), f"{call} cannot be recorded"
            calls.add(call)
        return compile_(kernel, signature)

    # Numba asks for a compilation at every call, since it is never told that it has one.
    CachedKernel.compile, CachedKernel._insert = noted, lambda *_: None
    with chdir(folder):
        for feature in uses():
            features[feature] = calls.copy()
            calls.clear()
    target.write_text(record_text(features), encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_record(RECORD, Path(scratch))

"""The exon graph on real spectra: listed junctions, predictions, skipped exons and a VCF.

The part on predictions needs AUGUSTUS (Stanke et al. 2006) on the PATH.
"""

import subprocess
import tempfile
from pathlib import Path

import pepspan
from benchmarks import graph_truth, junction_truth, variant_truth
from benchmarks.commands import Cost, median_of, print_header, print_row, run_pepspan
from benchmarks.human_loci import JURKAT, Loci, run_parts
from benchmarks.junction_truth import Judged, judge

FALSE_PER_TRUE, REPEATS = 10, 3
_SAMPLING = (
    "--species=human --softmasking=0 --alternatives-from-sampling=true --sample=100 "
    "--minexonintronprob=0.08 --minmeanexonintronprob=0.4 --maxtracks=3"
)
_TITLES = ("Spliced peptides at 1%", "Of the 328", "With an unannotated intron")
_SKIPPING = """
    SELECT DISTINCT replace(sequence, 'I', 'L') AS sequence, event_type FROM novel_peptides
    WHERE q_value <= 0.01 AND origin = 'spliced'
"""
_RECORDS = "SELECT DISTINCT replace(sequence, 'I', 'L') AS sequence, variant_id FROM locus_variants"


def searched(loci: Loci, name: str, *sources: object, repeats: int = 1) -> tuple[Path, Cost]:
    """Search the run against an index of these sources, which is built once under that name."""
    if not (index := loci.folder / name).exists():
        run_pepspan("index", index, *sources, *JURKAT.index_flags)
    costs = []
    for _ in range(repeats):
        store = Path(tempfile.mkdtemp(prefix=f"hits-{name}-", dir=loci.folder))
        flags = ("--index", index, "--store", store, *JURKAT.search_flags)
        costs.append(run_pepspan("search", JURKAT.spectra, *flags))
    return store, median_of(costs)


def _without_ab_initio(loci: Loci) -> tuple[object, ...]:
    genome = junction_truth.write_genome(loci.folder / "loci.fa")
    return "--genome", genome, "--proteins", loci.proteins, "--max-intron", 0


def _share(part: int, whole: int, digits: int = 0) -> str:
    return f"{part} ({part / max(whole, 1):.{digits}%})"


def _cells(judged: Judged, loci: Loci) -> list[object]:
    right, false, accepted = map(len, judged)
    return [accepted, _share(right, len(loci.truth.peptides)), _share(false, accepted, 1)]


def junctions(loci: Loci) -> None:
    """Print what is found with the true introns among false ones, and with the false ones alone."""
    truth, sources = loci.truth, _without_ab_initio(loci)
    count = FALSE_PER_TRUE * len(truth.introns)
    unrelated, related = (graph_truth.false_introns(truth, count, each) for each in (False, True))
    print_header("Junctions", *_TITLES, "In no protein", "Wall s")
    print_row(["None", *[""] * 4, round(searched(loci, "plain", *sources, repeats=REPEATS)[1][0])])
    for name, title, introns in (
        ("listed", "True, and false at other sites", truth.introns | unrelated),
        ("related", "True, and false that share their sites", truth.introns | related),
        ("false", "Only false that share the true sites", related),
    ):
        listed = graph_truth.write_star_junctions(loci.folder / f"{name}.SJ.out.tab", introns)
        repeats = REPEATS if name == "listed" else 1
        store, cost = searched(loci, name, *sources, "--junctions", listed, repeats=repeats)
        judged = judge(store, truth)
        wrong = variant_truth.in_no_protein(judged.false)
        print_row([title, *_cells(judged, loci), len(wrong), round(cost.wall_s)])


def predictions(loci: Loci) -> None:
    """Print what predictions and the ab initio search find in the loci that hold the peptides."""
    own = {intron[0] for introns in loci.truth.peptides.values() for intron in introns}
    genome = junction_truth.write_genome(loci.folder / "part.fa", only=own)
    if not (genes := loci.folder / "augustus.gff").exists():
        command = ["augustus", *_SAMPLING.split(), str(genome)]
        genes.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    sources = ("--genome", genome, "--proteins", loci.proteins)
    print_header("Searched", *_TITLES)
    store, _ = searched(loci, "predicted", *sources, "--predictions", genes, "--max-intron", 0)
    print_row(["Predictions", *_cells(judge(store, loci.truth), loci)])
    for name, title, given in (
        ("ab-initio", "Ab initio", ()),
        ("both", "Both", ("--predictions", genes)),
    ):
        folds = []
        for fold in (0, 1):
            flags = (*sources, *given, "--splice-model", loci.model(fold))
            folds.append(judge(searched(loci, f"{name}-{fold}", *flags)[0], loci.truth, fold))
        print_row([title, *_cells(Judged._make(map(set.union, *folds)), loci)])


def skipping(loci: Loci) -> None:
    """Print how the peptides come back once their introns hold a false exon."""
    listed, genes = loci.truth.peptides, loci.folder / "split.gff"
    split = graph_truth.write_annotation(genes, set().union(*listed.values()))
    sought = {peptide for peptide, introns in listed.items() if introns <= split}
    store, _ = searched(loci, "split", *_without_ab_initio(loci), "--annotation", genes)
    rows = pepspan.sql(store, _SKIPPING).to_pylist()
    found = {row["sequence"] for row in rows if row["event_type"] == "exon skipping"}
    wrong = found & judge(store, loci.truth).false
    print_header("Peptides across a false exon", "As `exon skipping`", "All as such", "False")
    print_row([len(sought), _share(len(found & sought), len(sought)), len(found), len(wrong)])


def variants(loci: Loci) -> None:
    """Print how the peptides under a changed base come back with the VCF."""
    planted = variant_truth.plant(loci.folder / "planted")
    others = planted.vcf.with_name("random.vcf")
    lines = planted.vcf.read_text().splitlines(keepends=True)
    others.write_text("".join(line for line in lines if "\tplanted" not in line))
    sources = ("--genome", planted.genome, "--proteins", planted.proteins, "--max-intron", 0)
    annotated = ("--annotation", planted.annotation)
    print_header("VCF", "Variants at 1%", "Of the 200, with their record", "False")
    for name, title, given in (
        ("vcf", "On the transcripts", (*annotated, "--vcf", planted.vcf)),
        ("vcf-frames", "On the six frames", ("--vcf", planted.vcf)),
        ("vcf-random", "Only the random variants", (*annotated, "--vcf", others)),
    ):
        store, _ = searched(loci, name, *sources, *given)
        judged = variant_truth.judge(store, planted)
        cited = {tuple(row.values()) for row in pepspan.sql(store, _RECORDS).to_pylist()}
        right = sum((each, planted.peptides[each].id) in cited for each in judged.returned)
        accepted, false = len(judged.accepted), len(judged.false)
        print_row(
            [title, accepted, _share(right, len(planted.peptides)), _share(false, accepted, 1)]
        )


def main() -> None:
    run_parts(__doc__, (junctions, predictions, skipping, variants), 12)


if __name__ == "__main__":
    main()

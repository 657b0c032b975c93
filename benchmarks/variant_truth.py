"""The human loci as a known answer: one base is changed under each of 200 identified peptides.

The spectra are real, so to the changed genome those peptides are variants. Sequences have I as L.
"""

import gzip
import json
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pepspan
from benchmarks.commands import run_pepspan
from benchmarks.datasets import DATASETS, Dataset
from benchmarks.junction_truth import LOCI, contigs
from pepspan_engine.chemistry.genetic_code import BASES, CODONS
from pepspan_engine.chemistry.lookup_tables import codon_table
from pepspan_engine.runtime.arrays import Ints
from pepspan_indexer.building.fasta import read_fasta
from pepspan_indexer.genome.strands import reverse_complement

JURKAT, PLANTED, RANDOM_VARIANTS = DATASETS["jurkat"], 200, 20_000
_RESIDUE_OF = dict(zip(CODONS, codon_table(1).tobytes().decode(), strict=True))
_ACCEPTED = """
    SELECT DISTINCT replace(sequence, 'I', 'L') AS sequence FROM peptides
    WHERE search_id = (SELECT max(search_id) FROM searches) AND q_value <= 0.01 AND NOT is_decoy
        AND {} ORDER BY 1
"""


class Snv(NamedTuple):
    """The first columns of a VCF record."""

    contig: str
    position: int
    id: str
    """`planted1` and so on, or `random1` and so on."""
    ref: str
    alt: str


class Planted(NamedTuple):
    genome: Path
    """The changed loci, every other one reversed."""
    annotation: Path
    proteins: Path
    """The changed annotation's proteins, and the human proteins that hold no planted peptide."""
    vcf: Path
    peptides: dict[str, Snv]
    """Each planted peptide with the record that restores it."""


class Judged(NamedTuple):
    """The accepted peptides of origin `variant`."""

    returned: set[str]
    """The planted peptides themselves."""
    false: set[str]
    """Those in no unchanged protein, be it human or of the loci.

    The others cover a restored base, or are from a protein that was left out. A variant that
    Jurkat really has counts as false, so this is an upper bound.
    """
    accepted: set[str]


class _Cds(NamedTuple):
    contig: str
    bases: Ints
    """The places of its whole codons in the unreversed locus, from 0."""


def plant(folder: Path, seed: int = 1) -> Planted:
    """Return the changed inputs and the known answer. They are written once to the folder."""
    names = ("genome.fna", "genes.gff", "proteins.fasta", "variants.vcf", "planted.json")
    genome, annotation, proteins, vcf, answer = (folder / name for name in names)
    if not answer.exists():
        folder.mkdir(parents=True, exist_ok=True)
        random, dna, coding = np.random.default_rng(seed), _read_loci(), _read_cds()
        found = accepted_peptides(unchanged_search(JURKAT, folder))
        changes = _changes(random.permutation(found).tolist(), dna, coding, random)
        restoring = dict(islice(changes, PLANTED))
        for snv in restoring.values():
            dna[snv.contig][snv.position - 1] = ord(snv.ref)
        others = _random_snvs(dna, coding, restoring.values(), random)
        _write_proteins(proteins, dna, coding, restoring)
        sizes = {name: len(bases) for name, bases, is_reversed, _ in contigs() if is_reversed}
        _write_genome(genome, annotation, dna, sizes)
        _write_vcf(vcf, [_placed(snv, sizes) for snv in (*restoring.values(), *others)], dna)
        answer.write_text(json.dumps({key: _placed(snv, sizes) for key, snv in restoring.items()}))
    peptides = {peptide: Snv(*cells) for peptide, cells in json.loads(answer.read_text()).items()}
    return Planted(genome, annotation, proteins, vcf, peptides)


def judge(store: Path, planted: Planted) -> Judged:
    """Judge the variants of a store's latest search."""
    accepted = set(accepted_peptides(store, "origin = 'variant'"))
    return Judged(accepted & set(planted.peptides), in_no_protein(accepted), accepted)


def in_no_protein(peptides: Iterable[str]) -> set[str]:
    """Return the peptides that neither a human protein nor an unchanged one of the loci has."""
    dna = _read_loci()
    real = [entry.sequence.decode() for entry in read_fasta(JURKAT.proteins)]
    real += [_translated(dna[cds.contig], cds.bases) for cds in _read_cds().values()]
    text = " ".join(real).replace("I", "L")
    return {peptide for peptide in peptides if peptide not in text}


def unchanged_search(dataset: Dataset, folder: Path) -> Path:
    """Return the store of the run's usual search, which is made once in the folder."""
    store = folder / "unchanged"
    return store if store.exists() else search(dataset, dataset.proteins, store)


def search(dataset: Dataset, proteins: Path, store: Path, *flags: str) -> Path:
    """Search the run against these proteins, and return the store."""
    with tempfile.TemporaryDirectory() as scratch:
        run_pepspan(
            "index", index := Path(scratch, "index"), "--proteins", proteins, *dataset.index_flags
        )
        places = ("--index", index, "--store", store)
        run_pepspan("search", dataset.spectra, *places, *dataset.search_flags, *flags)
    return store


def accepted_peptides(store: Path, condition: str = "true") -> list[str]:
    """Return the accepted targets of a store's latest search, in alphabetical order."""
    return list(pepspan.sql(store, _ACCEPTED.format(condition))["sequence"].to_pylist())


def _read_loci() -> dict[str, bytearray]:
    return {name: bytearray(dna) for name, dna, _, _ in contigs()}


def _features() -> Iterator[list[str]]:
    with gzip.open(LOCI / "genes.gff.gz", "rt") as file:
        yield from (line.rstrip().split("\t") for line in file if not line.startswith("#"))


def _read_cds() -> dict[str, _Cds]:
    """Return the CDS by the names of their transcripts. All are on the plus strand."""
    parts: dict[tuple[str, str], list[tuple[int, int, int]]] = {}
    for contig, _, kind, start, end, _, _, phase, attributes in _features():
        if kind == "CDS":
            key = (attributes.partition("Parent=")[2], contig)
            parts.setdefault(key, []).append((int(start) - 1, int(end), int(phase)))
    coding = {}
    for (name, contig), own in parts.items():
        bases = np.concatenate([np.arange(a, b) for a, b, _ in sorted(own)])[min(own)[2] :]
        coding[name] = _Cds(contig, bases[: len(bases) // 3 * 3])
    return coding


def _translated(dna: bytearray, bases: Ints) -> str:
    text = np.frombuffer(dna, np.uint8)[bases].tobytes().decode()
    return "".join(_RESIDUE_OF.get(text[at : at + 3], "X") for at in range(0, len(text), 3))


def _changes(
    peptides: Iterable[str],
    dna: dict[str, bytearray],
    coding: dict[str, _Cds],
    random: np.random.Generator,
) -> Iterator[tuple[str, Snv]]:
    """Yield the peptides that trypsin gives from one place, each with a record that restores it.

    No two of them overlap. The change is any missense change but that of a start codon.
    """
    proteins = [
        (cds, _translated(dna[cds.contig], cds.bases).replace("I", "L")) for cds in coding.values()
    ]
    taken, count = set[tuple[str, int]](), 0
    for peptide in peptides:
        holders = [(cds, protein) for cds, protein in proteins if peptide in protein]
        places = {
            (cds.contig, *cds.bases[3 * protein.find(peptide) :][: 3 * len(peptide)].tolist())
            for cds, protein in holders
        }
        if len(places) != 1 or any(protein.count(peptide) > 1 for _, protein in holders):
            continue
        (contig, *bases), protein = places.pop(), holders[0][1]
        start, covered = protein.find(peptide), {(contig, base) for base in bases}
        is_tryptic = (start <= 1 or protein[start - 1] in "KR") and (
            peptide[-1] in "KR" or protein.rstrip("*").endswith(peptide)
        )
        if is_tryptic and taken.isdisjoint(covered):
            options = list(_missense(dna[contig], bases[3 * (start == 0) :]))
            base, new = options[random.integers(len(options))]
            taken, count = taken | covered, count + 1
            yield peptide, Snv(contig, base + 1, f"planted{count}", new, chr(dna[contig][base]))


def _missense(dna: bytearray, bases: list[int]) -> Iterator[tuple[int, str]]:
    """Yield each place and new base that gives another residue, with I and L as one."""
    for at, base in enumerate(bases):
        codon = "".join(chr(dna[each]) for each in bases[at - at % 3 :][:3])
        for new in BASES:
            pair = {_RESIDUE_OF[codon], _RESIDUE_OF[codon[: at % 3] + new + codon[at % 3 + 1 :]]}
            if len(pair) == 2 and "*" not in pair and pair != {"I", "L"}:
                yield base, new


def _random_snvs(
    dna: dict[str, bytearray],
    coding: dict[str, _Cds],
    restoring: Iterable[Snv],
    random: np.random.Generator,
) -> Iterator[Snv]:
    """Yield records at other coding bases, whatever their effect."""
    places = {(cds.contig, base + 1) for cds in coding.values() for base in cds.bases.tolist()}
    free = sorted(places - {(snv.contig, snv.position) for snv in restoring})
    for number, row in enumerate(random.choice(len(free), RANDOM_VARIANTS, replace=False), 1):
        contig, position = free[row]
        ref = chr(dna[contig][position - 1])
        yield Snv(contig, position, f"random{number}", ref, BASES.replace(ref, "")[number % 3])


def _placed(snv: Snv, reversed_sizes: dict[str, int]) -> Snv:
    """Return the record as it is in the written genome."""
    if snv.contig not in reversed_sizes:
        return snv
    alt, ref = reverse_complement((snv.ref + snv.alt).encode()).decode()
    return snv._replace(position=reversed_sizes[snv.contig] + 1 - snv.position, ref=ref, alt=alt)


def _write_proteins(
    path: Path, dna: dict[str, bytearray], coding: dict[str, _Cds], peptides: Iterable[str]
) -> None:
    proteins = {name: _translated(dna[each.contig], each.bases) for name, each in coding.items()}
    for entry in read_fasta(JURKAT.proteins):
        folded = entry.sequence.decode().replace("I", "L")
        if not any(peptide in folded for peptide in peptides):
            proteins[entry.name] = entry.sequence.decode()
    path.write_text("".join(f">{name}\n{each.rstrip('*')}\n" for name, each in proteins.items()))


def _write_genome(
    genome: Path, annotation: Path, dna: dict[str, bytearray], reversed_sizes: dict[str, int]
) -> None:
    with genome.open("wb") as file:
        for name, bases in dna.items():
            own = reverse_complement(bytes(bases)) if name in reversed_sizes else bases
            file.write(b">%s\n%s\n" % (name.encode(), own))
    with annotation.open("w") as text:
        text.write("##gff-version 3\n")
        for cells in _features():
            if size := reversed_sizes.get(cells[0]):
                cells[3:5], cells[6] = [str(size + 1 - int(cells[at])) for at in (4, 3)], "-"
            text.write("\t".join(cells) + "\n")


def _write_vcf(path: Path, records: list[Snv], dna: dict[str, bytearray]) -> None:
    order = {name: number for number, name in enumerate(dna)}
    lines = ["##fileformat=VCFv4.2"]
    lines += [f"##contig=<ID={name},length={len(bases)}>" for name, bases in dna.items()]
    lines += ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"]
    for snv in sorted(records, key=lambda each: (order[each.contig], each.position)):
        lines.append("\t".join([*map(str, snv), ".", "PASS", "."]))
    path.write_text("\n".join(lines) + "\n")

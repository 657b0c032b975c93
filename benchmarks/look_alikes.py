"""The true error rate of variants and semi-specific peptides, by changing identified proteins.

A change makes an identified peptide a variant or semi-specific, and so a known right answer. Other
changes put it out of the search's reach, and whatever then explains its spectra is a look-alike.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle, islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pepspan
from benchmarks import variant_truth
from benchmarks.commands import print_header, print_row
from benchmarks.datasets import DATASETS, Dataset, require_data
from benchmarks.variant_truth import accepted_peptides, search, unchanged_search
from pepspan_indexer.building.fasta import read_fasta
from pepspan_indexer.genome.substitutions import protein_substitutions

PLANTED = {"erwinia": 600, "jurkat": 2000}
PLANTED_PER_HIDDEN = 2
VERDICTS = ("planted", "right", "false", "doubtful", "unknown")
"""A false peptide contradicts a sure answer, and a doubtful one an answer that may itself be wrong.
An unknown one has no answer, and may really be in the sample."""
_SURE_PEP = 0.01
_ONE_BASE_AWAY = protein_substitutions(1).letters
_UNCLEAVED, _GAP = b"ACDEFGHILMNPQSTVWY", b"-"
_SPECTRA = """
    SELECT spectrum_index, replace(sequence, 'I', 'L') AS sequence FROM psms
    WHERE search_id = (SELECT max(search_id) FROM searches) AND NOT is_decoy AND {} ORDER BY score
"""

Change = Callable[[bytearray, range, np.random.Generator], None]
"""Changes a protein at or beside a peptide's places."""


def substitute(protein: bytearray, places: Sequence[int], random: np.random.Generator) -> None:
    """Replace one residue by another that is one base away."""
    place = random.choice(places)
    protein[place] = random.choice(np.trim_zeros(_ONE_BASE_AWAY[protein[place]]))


def substitute_twice(protein: bytearray, places: range, random: np.random.Generator) -> None:
    """Replace two residues, as in a homologue or another strain."""
    for place in random.choice(places, 2, replace=False):
        substitute(protein, [place], random)


def substitute_far(protein: bytearray, places: range, random: np.random.Generator) -> None:
    """Replace one residue by another that is more than one base away."""
    place = random.choice(places)
    near = bytes([protein[place], *_ONE_BASE_AWAY[protein[place]]]).replace(b"I", b"L")
    protein[place] = random.choice([new for new in b"ACDEFGHKLMNPQRSTVWY" if new not in near])


def delete_residue(protein: bytearray, places: range, random: np.random.Generator) -> None:
    """Leave out one residue."""
    protein[random.choice(places)] = ord(_GAP)


def delete_peptide(protein: bytearray, places: range, random: np.random.Generator) -> None:
    """Leave out the peptide, as if its isoform or protein were unknown."""
    protein[places.start : places.stop] = _GAP * len(places)


def remove_cleavage_site(protein: bytearray, places: range, random: np.random.Generator) -> None:
    """Replace the K or R before the peptide by any other residue."""
    protein[places[0] - 1] = random.choice(list(_UNCLEAVED))


class Kind(NamedTuple):
    """A search class, and the changes that put a peptide in it or just beyond it."""

    flag: str
    search_class: str
    plant: Change
    hide: tuple[Change, ...]


_BEYOND_BOTH = (substitute_twice, substitute_far, delete_residue, delete_peptide)
KINDS = {
    "variants": Kind("--variants", "variant", substitute, (*_BEYOND_BOTH, remove_cleavage_site)),
    "semi": Kind(
        "--termini=semi", "protein semi-specific", remove_cleavage_site, (*_BEYOND_BOTH, substitute)
    ),
}


def write_changed(
    proteins: Path, peptides: Sequence[str], changes: Sequence[Change], seed: int, path: Path
) -> dict[str, Change]:
    """Write the proteins with each change made to a random peptide, and return which had which."""
    random, entries = np.random.default_rng(seed), list(read_fasta(proteins))
    text = bytearray(b" ".join(entry.sequence for entry in entries))
    places, changed = _places(random.permutation(peptides).tolist(), bytes(text)), {}
    for change, (peptide, own) in zip(changes, places, strict=False):
        change(text, own, random)
        changed[peptide] = change
    records = zip(entries, text.replace(_GAP, b"").split(b" "), strict=True)
    path.write_bytes(b"".join(b">%s\n%s\n" % (entry.name.encode(), own) for entry, own in records))
    return changed


def _places(peptides: Sequence[str], text: bytes) -> Iterator[tuple[str, range]]:
    """Yield the peptides that occur once and follow a K or R, unless they touch an earlier one."""
    folded, is_taken = text.replace(b"I", b"L"), np.zeros(len(text), bool)
    for peptide in peptides:
        start = folded.find(peptide.encode())
        reach = slice(start - 1, start + len(peptide))
        is_free = folded[start - 1] in b"KR" and not is_taken[reach].any()
        if is_free and folded.find(peptide.encode(), start + 1) < 0:
            is_taken[reach] = True
            yield peptide, range(start, reach.stop)


def changes_of(dataset: Dataset, kind: Kind) -> list[Change]:
    """Return the changes that plant peptides, and those that hide others, each as often."""
    count = PLANTED[dataset.name]
    return [*[kind.plant] * count, *islice(cycle(kind.hide), count // PLANTED_PER_HIDDEN)]


def judge(store: Path, unchanged: Path, kind: Kind, changed: dict[str, Change]) -> dict[str, str]:
    """Return one of the `VERDICTS` for each accepted peptide of the class.

    A peptide is right if the unchanged search accepts it too. For any other, the answer is the
    sequence which that search accepts for its best spectrum.
    """
    known, answers = set(accepted_peptides(unchanged)), dict(_spectra(unchanged, "q_value <= 0.01"))
    sure = dict(_spectra(unchanged, f"pep <= {_SURE_PEP}"))
    best_spectrum = {sequence: spectrum for spectrum, sequence in _spectra(store, "true")}

    def verdict(peptide: str) -> str:
        if peptide in known:
            return "planted" if changed.get(peptide) is kind.plant else "right"
        if answers.get(best_spectrum[peptide], peptide) == peptide:
            return "unknown"
        return "false" if best_spectrum[peptide] in sure else "doubtful"

    accepted = accepted_peptides(store, f"search_class = '{kind.search_class}'")
    return {peptide: verdict(peptide) for peptide in accepted}


def _spectra(store: Path, condition: str) -> Iterator[tuple[int, str]]:
    """Yield the spectrum and sequence of target PSMs, the best last."""
    table = pepspan.sql(store, _SPECTRA.format(condition))
    return zip(table["spectrum_index"].to_pylist(), table["sequence"].to_pylist(), strict=True)


def measure(dataset: Dataset, kind: Kind, seed: int, folder: Path) -> Counter[str]:
    """Search the run against changed proteins, and count the verdicts."""
    unchanged, proteins = unchanged_search(dataset, folder), folder / "changed.fasta"
    peptides, changes = accepted_peptides(unchanged), changes_of(dataset, kind)
    changed = write_changed(dataset.proteins, peptides, changes, seed, proteins)
    store = search(dataset, proteins, folder / "changed", kind.flag)
    return Counter(judge(store, unchanged, kind, changed).values())


def print_changed_proteins(names: Sequence[str], seeds: Sequence[int], folder: Path) -> None:
    titles = ("Planted found", "False", "Doubtful", "Unknown", "False share")
    print_header("Run", "Flag", "Seed", "Peptides at 1%", *titles)
    for kind, name, seed in product(KINDS.values(), names, seeds):
        counts = measure(DATASETS[name], kind, seed, folder / name)
        judged = max(counts.total() - counts["unknown"], 1)
        least, most = counts["false"], counts["false"] + counts["doubtful"]
        row = [
            name,
            f"`{kind.flag}`",
            seed,
            counts.total(),
            f"{counts['planted'] / PLANTED[name]:.0%}",
        ]
        row += [counts[each] for each in VERDICTS[2:]]
        print_row([*row, f"{least / judged:.1%} to {most / judged:.1%}"])


def print_changed_genome(folder: Path) -> None:
    planted = variant_truth.plant(folder)
    store = search(variant_truth.JURKAT, planted.proteins, folder / "changed", "--variants")
    returned, false, accepted = map(len, variant_truth.judge(store, planted))
    print_header("Variants at 1%", "Of the planted", "False")
    shares = (f"{returned / len(planted.peptides):.0%}", f"{false / max(accepted, 1):.1%}")
    print_row([accepted, f"{returned} ({shares[0]})", f"{false} ({shares[1]})"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="erwinia, jurkat or loci")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2])
    arguments = parser.parse_args()
    names = arguments.names or [*PLANTED, "loci"]
    if unknown := set(names) - {*PLANTED, "loci"}:
        parser.error(f"no data set is called {unknown.pop()}")
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        if runs := [name for name in names if name in PLANTED]:
            print_changed_proteins(runs, arguments.seeds, Path(scratch))
        if "loci" in names:
            print_changed_genome(Path(scratch, "loci"))


if __name__ == "__main__":
    main()

"""A genome with one gene on each strand, for the readers of predictions, junctions and variants."""

import numpy as np

from pepspan.demo.simulation import back_translate, random_dna, reverse_complement, with_intron
from pepspan_engine.runtime.progress import SILENT, Progress
from pepspan_engine.runtime.settings import resolve
from pepspan_engine.search_space.budget import Origin
from pepspan_indexer.annotation.contigs import PackedGenome
from pepspan_indexer.building.packing import pack
from pepspan_indexer.settings import IndexSettings
from tests.builders import write_fasta

_RANDOM = np.random.default_rng(4)
GENE = with_intron(_RANDOM, back_translate(_RANDOM, "MSTNPKPQRKTLEDAFGHYVWRCDEAAGLSK*"), 40, 84)
_LOCUS = random_dna(_RANDOM, 100) + GENE + random_dna(_RANDOM, 100)
CONTIGS = {"I": _LOCUS, "II": reverse_complement(_LOCUS), "III": "GATTTTCACACAGNRC" + "ACGT" * 20}
"""The CDS is 101-140 and 225-280 of I, and 241-280 and 101-156 on the minus strand of II."""
REPEATS = 30
"""The contigs `copy0` to `copy29` repeat I, for the checks that need many genes."""


class Messages(Progress):
    def __init__(self):
        self.notes = self.warnings = ""

    def note(self, message):
        self.notes += message + "\n"

    def warn(self, message):
        self.warnings += message + "\n"


def packed_genome(folder):
    copies = {f"copy{number}": _LOCUS for number in range(REPEATS)}
    fasta = write_fasta(folder / "genome.fa", **CONTIGS, **copies)
    pack([fasta], Origin.GENOME, resolve(IndexSettings, {}), folder, SILENT)
    return PackedGenome(folder, [])


def tabbed(*lines, tabs=-1):
    """Return the lines with tabs for their spaces, or for the first `tabs` of them."""
    return "".join(line.replace(" ", "\t", tabs) + "\n" for line in lines)


def on_each_copy(text):
    """Return lines about contig I once for each of its copies."""
    return "".join(text.replace("I\t", f"copy{number}\t") for number in range(REPEATS))

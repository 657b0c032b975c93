"""Every format gives the same introns on both strands, and a file that does not fit is refused."""

import gzip

import pytest

from pepspan_engine.runtime.errors import InputError
from pepspan_indexer.annotation.junctions import read_junctions
from pepspan_indexer.genome.strands import reverse_complement
from tests.indexer.annotation.two_genes import GENE, on_each_copy, tabbed

INTRON = GENE[40:124]
STAR = tabbed("I 141 224 1 1 0 7 2 30", "II 157 240 2 2 0 3 0 30")
BED6 = tabbed("I 140 224 a 7 +", "II 156 240 b 3 -")
BED12 = tabbed(
    "I 120 254 a 7 + 120 254 255,0,0 2 20,30 0,104", "II 146 245 b 3 - 146 245 0 2 10,5, 0,94,"
)
FORMATS = {
    "star": STAR,
    "star with decimal points": tabbed("I 141.0 224.0 1.0 1.0 0.0 7.0 2.0 30.0")
    + STAR.splitlines()[1],
    "star without strands": tabbed("I 141 224 0 0 0 7 0 30", "II 157 240 0 0 0 3 0 30"),
    "tophat": 'track name=junctions description="TopHat junctions"\n' + BED12,
    "regtools without strands": BED12.replace("+", "?").replace("-", "?"),
    "bed12 after a single block": tabbed("I 10 50 c 1 + 10 50 0 1 40 0") + BED12,
    "regtools annotate": tabbed(
        "chrom start end name score strand splice_site",
        "I 140 225 a 7 + GT-AG 0 0 0 DA 1 1 1 NA",
        "II 156 241 b 3 - GT-AG 0 0 0 N 0 0 0 NA",
    ),
    "bed6": BED6,
    "bed6 with spaces and other names": "chrI 140 224 a 7 +\r\n\r\nchrII 156 240 b 3 -",
    "gzip": gzip.compress(STAR.encode(), mtime=0),
}


@pytest.fixture
def read(saved, genome, messages):
    """Return a function from a file's content to the bases and the reads of each intron."""
    forward = genome.forward.tobytes()
    bases = (forward + reverse_complement(forward)).decode()

    def introns(content):
        junctions = read_junctions(saved(content), genome, messages)
        return [(bases[a:b], reads) for a, b, reads in zip(*junctions, strict=True)]

    return introns


@pytest.mark.parametrize("name", FORMATS)
def test_formats(read, messages, name):
    assert read(FORMATS[name]) == [(INTRON, 7), (INTRON, 3)]
    assert not messages.warnings


def test_the_reads_of_a_repeated_junction_are_summed(read):
    assert read(STAR * 2) == [(INTRON, 14), (INTRON, 6)]


def test_a_bed_file_without_scores_counts_one_read_but_star_may_count_none(read):
    assert read(tabbed("I 140 224 a 0 +", "II 156 240 b . -")) == [(INTRON, 1)] * 2
    assert read(tabbed("I 141 224 1 1 0 0 9 30")) == [(INTRON, 0)]


def test_each_gap_between_blocks_is_an_intron(read):
    line = tabbed("III 0 12 a 2 + 0 12 0 3 1,1,2 0,5,10")
    assert read(line) == [("ATTT", 2), ("CACA", 2)]


def test_a_junction_without_a_strand_or_a_motif_is_taken_on_both_strands(read):
    assert read(tabbed("III 1 6 a 2 .")) == [("ATTTT", 2), ("AAAAT", 2)]


@pytest.mark.parametrize(
    ("text", "kept", "warning"),
    [
        ("", 0, "has no junctions"),
        (BED6 + tabbed("I 300 380 c 1 +"), 2, "left out 1 junctions that run off"),
        (BED6 + tabbed("scaffold7 1 90 c 1 +"), 2, "left out 1 of 3 junctions, on scaffold7"),
        (on_each_copy(tabbed("I 140 224 a 7 +")).replace("+", "-", 5), 30, "5 of 30 junctions"),
    ],
    ids=["empty", "off the contig", "unknown contig", "some on the other strand"],
)
def test_warnings(read, messages, text, kept, warning):
    assert len(read(text)) == kept
    assert warning in messages.warnings


REFUSED = {
    "line 1: .* is no junction": tabbed("I 140 224"),
    "line 3: .* has 3 columns, not the 9 of SJ.out.tab": STAR + "I\t141\t22",
    "line 3: .* has 12 columns, not the 6 of BED6": BED6 + BED12,
    "line 3: .* needs the strand 0, 1 or 2": STAR + BED12,
    "line 3: .* needs the strand \\+, -": BED6 + STAR,
    'in place of "n/a"': BED6.replace("7", "n/a"),
    "put its lower end first": tabbed("I 224 140 a 7 -"),
    "needs the blocks of BED12": BED12.replace("20,30\t0,104", "20.3\t0.104"),
    "needs a size and a start for each block": BED12.replace("0,104", "0"),
    "needs its last block to reach its end": BED12.replace("0,104", "0,10"),
    "scaffold7 are not in the genome": tabbed("scaffold7 1 90 c 1 +"),
    "run off their contig.*another assembly": tabbed("I 1140 1224 a 7 +"),
    "30 of its 30 introns.*another assembly": on_each_copy(tabbed("I 20 59 a 7 +")),
    "off by one; add -1 to their starts": on_each_copy(tabbed("I 141 224 a 7 +")),
    "motif on the other strand": on_each_copy(tabbed("I 140 224 a 7 -")),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_errors_name_their_cause(read, cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])

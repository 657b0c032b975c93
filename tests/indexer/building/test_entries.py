"""Which entries of real-world protein files are indexed, dropped or warned about."""

import logging

import numpy as np
import pytest

import pepspan
from pepspan.demo.simulation import Simulation, simulate_spectrum
from pepspan_engine.runtime.errors import InputError
from pepspan_engine.runtime.progress import Progress
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.building import entries
from pepspan_indexer.index import Index
from pepspan_indexer.settings import IndexSettings
from tests.builders import write_fasta

ONE, TWO = "MSTNPKPQRKTLEDAFGHYVWRCDEAAGLSKTTPEMQ", "MAGRSGDSDEELIRTVRLIKLLYQSNPPPNPEGTRQARRNRRRRW"
DNA = "ATGGCGTACGTTAGCCGATAGGCTAACGTAGCTAGGAT"


class Listener(Progress):
    def __init__(self):
        self.said = ""

    def note(self, message):
        self.said += message + "\n"

    warn = note


@pytest.fixture
def kept(tmp_path):
    """Return a function from files of (name, sequence) to the names kept and the messages."""

    def read(*files):
        paths, listener = [tmp_path / f"{n}.fa" for n in range(len(files))], Listener()
        for path, own in zip(paths, files, strict=True):
            path.write_text("".join(f">{name}\n{text}\n" for name, text in own))
        found = entries.proteins(paths, resolve(IndexSettings, {}), tmp_path, listener)
        return [record.name for _, records in found for record in records], listener.said

    return read


@pytest.mark.parametrize(
    "decoy",
    [
        *(f"{tag}sp|P1|A_HUMAN" for tag in ("DECOY_", "decoy-", "DECOY0_", "rev_", "REV__")),
        *(f"{tag}sp|P1|A_HUMAN" for tag in ("Reverse_", "XXX_", "##", "###RND###")),
        *(f"sp|P1|A_HUMAN{tag}" for tag in ("_REVERSED", "-DECOY", ":reversed", ".rev")),
        "sp|REV_P1|A_HUMAN",
        "sp|rev_P1|rev_A_HUMAN",
        "sp|P1_REVERSED|A_HUMAN-REVERSED",
        "sp|XXXP1|A_HUMAN",
        "DECOYsp|P1|A_HUMAN",
        "rev|sp|P1|A_HUMAN",
    ],
)
def test_decoys_are_left_out_wherever_they_stand(kept, decoy):
    # Random residues, so that only the name can tell.
    target, other = ("sp|P1|A_HUMAN", ONE), (decoy, TWO[: len(ONE)])
    for files in ([[target, other]], [[other, target]], [[other], [target]], [[target], [other]]):
        names, said = kept(*files)
        assert names == [target[0]]
        assert "left out 1 decoys tagged" in said


def test_decoys_need_not_have_their_targets_name(kept):
    decoys = [("A_rev", ONE[::-1]), ("DECOY_7", TWO), ("rev_tr|Q9|GONE", TWO)]
    assert kept([("A", ONE + "*"), *decoys])[0] == ["A"]
    with pytest.raises(InputError, match="holds only decoys"):
        kept(decoys[1:])


@pytest.mark.parametrize(
    "name",
    [
        *("REV_HV1H2", "sp|P04618|REV_HV1H2", "sp|Q9UBZ9|REV1_HUMAN", "Rev-erb", "HIV_rev"),
        *("reverse_transcriptase", "decoy_receptor_3", "ACE2_decoy", "XXX_1", "random_coil"),
        *("sp|Q00001|DECOY_ARATH", "copy_rev"),
    ],
)
def test_no_target_is_taken_for_a_decoy(kept, name):
    others = [(plain, ONE) for plain in ("HV1H2", "erb", "HIV", "ACE2", "1")] + [("copy", TWO)]
    targets = [(name, TWO), *others]
    with_decoys = targets + [(f"REV_{each}", text[::-1]) for each, text in targets]
    for own in (targets, with_decoys):
        assert kept(own)[0] == [each for each, _ in targets]


def test_entrapment_entries_stay_targets(kept):
    names = ["A", "SHUFFLED_A", "random_A", "ENTRAP_A"]
    entries = [(name, ONE[n:] + ONE[:n]) for n, name in enumerate(names)]
    assert kept(entries)[0] == names


def test_exact_repeats_are_dropped_and_repeated_names_kept(kept):
    names, said = kept([("A", ONE), ("B", ONE), ("A", TWO)], [("B", ONE.lower())])
    assert names == ["A", "B", "A"]
    assert '0.fa: 1 entry ("A" on line 5) with an earlier one\'s name but another' in said
    assert '1.fa: left out 1 entry ("B" on line 1) with the name and sequence' in said


def test_an_ordinary_proteome_gives_no_message(kept):
    assert kept([("A", ONE * 2), ("B", TWO), ("stub", "MK"), ("GA", "GA" * 900)])[1] == ""


@pytest.mark.parametrize("text", [DNA, DNA.replace("T", "U").lower(), DNA * 3 + "RYKM" + "N" * 99])
def test_dna_is_refused_as_proteins(kept, text):
    with pytest.raises(InputError, match=r"1\.fa: holds DNA or RNA.*--genome"):
        kept([("A", ONE)], [("gene", text)])
    assert '("gene" on line 3) of DNA or RNA' in kept([("A", ONE), ("gene", text)])[1]


@pytest.mark.parametrize("text", [ONE, "MKWVTSHDRAK"])
def test_a_protein_is_refused_as_a_genome(tmp_path, text):
    with pytest.raises(InputError, match=r"g\.fa, line 3: .* give proteins as --proteins"):
        pepspan.index(tmp_path / "i", genome=write_fasta(tmp_path / "g.fa", chr=DNA, A=text))


def test_stops_and_rare_letters(tmp_path):
    proteins = {letter: f"AAGG{letter}SSKWHATEVER" for letter in "UOJXBZ"}
    fasta = write_fasta(tmp_path / "p.fa", **proteins, stops="*PEPTIDE*SAMPLED**")
    space = Index(pepspan.index(tmp_path / "i", proteins=fasta, missed_cleavages=0)).spaces
    (block,) = space["protein"].blocks(np.zeros(1), np.full(1, 1e5))
    masses = {
        block.residues[start : start + length].tobytes().decode(): mass
        for mass, start, length in zip(*(column.tolist() for column in block[:3]), strict=True)
    }
    cut = {f"AAGG{letter}SSK" for letter in "UOJ"}
    assert set(masses) == {"PEPTIDE", "SAMPLED", "WHATEVER", *cut}
    rare = [masses[f"AAGG{letter}SSK"] - masses["AAGGJSSK"] + 113.08406 for letter in "UO"]
    assert rare == pytest.approx([150.95364, 237.14773], abs=1e-4)


def test_a_list_of_peptides_is_found_whole(tmp_path, caplog):
    peptides = {"tryptic": "SAMPLEDHER", "hla": "SIINFEKL", "basic": "AKDKFRGKTRVSEY"}
    random = np.random.default_rng(0)
    spectra = [simulate_spectrum(random, each, 1.0) for each in peptides.values()]
    fasta = write_fasta(tmp_path / "p.fa", **peptides, short="AGHEK", long=TWO)
    with caplog.at_level(logging.INFO):
        pepspan.index(tmp_path / "index", proteins=fasta)
        assert '("basic" on line 5) with over 2 cleavage sites' in caplog.text
        assert "give --missed-cleavages 5." in caplog.text
        result = pepspan.search(
            Simulation({}, spectra).write_mgf(tmp_path / "run.mgf"),
            proteins=fasta,
            store=tmp_path / "store",
            missed_cleavages=5,
        )
    assert {row["proteins"]: row["sequence"] for row in result.psms.to_pylist()} == peptides
    assert '("short" on line 7) shorter than --length 7-40 cannot be found' in caplog.text
    assert '("long" on line 9) longer than --length 7-40 can be found only in' in caplog.text

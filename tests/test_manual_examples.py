"""Each page's commands run, in their order, on simulated files of the names that it uses."""

import gzip
import re
import shlex
import shutil
from pathlib import Path

import pytest

import pepspan
from benchmarks.simulated_ms1 import Experiment, Instrument
from pepspan.cli.commands import commands
from pepspan_engine.chemistry.lookup_tables import codon_table
from pepspan_indexer.building.fasta import read_fasta
from tests.graph_files import junction_lines, write_vcf
from tests.naive_graph import Edge

ROOT = Path(__file__).parents[1]
COMMAND = re.compile(
    rf'^(?:    )?pepspan ((?:{"|".join(commands.commands)}) (?:[^"\n\\#]|"[^"]*"|\\\n)+)',
    re.MULTILINE,
)
ELSEWHERE = r"^serve|^watch|--server|--cluster|--convert|\.\./shared|--activation etd|library\.msp"
"""These need a server, a cluster, a converter or other data, and have tests of their own."""

TUTORIAL = ROOT / "docs" / "tutorial.md"


def examples(page):
    found = (text.replace("\\\n", "") for text in COMMAND.findall(page.read_text(encoding="utf-8")))
    return [text for text in found if not re.search(ELSEWHERE, text)]


def run(text):
    assert commands.main(shlex.split(text), standalone_mode=False) is None, text


def without_figures(text):
    """Return the lines of some output, with its numbers and its padding made uniform."""
    lines = re.sub(r"(?<!\w)\d[\d,.]*(e-\d+)?", "N", re.sub("-{2,}", "-", text)).splitlines()
    return {" ".join(line.split()) for line in lines}


def open_frame(dna):
    """Return the first and last base of the first long stretch without a stop."""
    table, codons = codon_table(1), re.findall("...", dna.translate(str.maketrans("ACGT", "0123")))
    frame = re.search("[A-Z]{60,}", "".join(chr(table[int(codon, 4)]) for codon in codons))
    return 3 * frame.start() + 1, 3 * frame.end()


@pytest.fixture
def folder(spliced, tmp_path, monkeypatch):
    sources = spliced.index.parent
    for name in ("run.mzML", "run1.mzML", "other.mzML"):
        shutil.copy(spliced.mgf, tmp_path / name)
    shutil.copy(sources / "p.fa", tmp_path / "proteins.fasta")
    (tmp_path / "contaminants.fasta").write_text(">keratin\nMSRQFSSRSGYRSGGGFSSGSAGIINYQR\n")
    dna = next(read_fasta(sources / "g.fa")).sequence.decode()[:20_000]
    gene = "chr\t.\tCDS\t{}\t{}\t.\t+\t0\tID=gene\n".format(*open_frame(dna))
    # Enough introns to learn a splice model from.
    for exon in re.finditer("(.{9,}?)GT.{20,}?AG", dna):
        gene += f"chr\t.\tCDS\t{exon.start(1) + 1}\t{exon.end(1)}\t.\t+\t0\tID=spliced\n"
    packed = {
        "run.mzML.gz": spliced.mgf.read_text(),
        "run2.mgf.gz": spliced.mgf.read_text(),
        "human.fasta.gz": (sources / "p.fa").read_text(),
        "proteins.fasta.gz": (sources / "p.fa").read_text(),
        "genome.fna.gz": f">chr\n{dna}\n",
        "genes.gff.gz": gene,
        "calls.vcf.gz": write_vcf(
            tmp_path / "v", {"chr": dna}, [("chr", Edge(9, 9, "T"))]
        ).read_text(),
    }
    (tmp_path / "SJ.out.tab").write_text(junction_lines("chr", "+", [Edge(100, 900)]))
    for name, text in packed.items():
        (tmp_path / name).write_bytes(gzip.compress(text.encode(), 1))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def earlier_work(spliced, tmp_path_factory):
    """What the pages that build no index start from: two indexes, a search and its export."""
    sources, made = (tmp_path_factory.mktemp(name) for name in ("sources", "earlier"))
    proteins = shutil.copy(spliced.index.parent / "p.fa", sources / "proteins.fasta")
    pepspan.index(made / "human", proteins=proteins)
    index = shutil.copytree(spliced.index, made / "proteins-and-genome")
    spectra = shutil.copy(spliced.mgf, sources / "run.mzML")
    search_id = pepspan.search(spectra, index=index, store=made / "hits").search_id
    pepspan.export(made / "hits", made / "run.pep.xml", everything=True)
    return made, search_id


@pytest.mark.parametrize(
    "page",
    [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if examples(page)],
    ids=lambda page: page.stem,
)
def test_the_commands_of_a_page(page, folder, earlier_work):
    own = examples(page)
    if page.stem == "quantities":
        experiment = Experiment(peptides=60, unidentified=0, instrument=Instrument(duration_s=200))
        experiment.write_fasta(folder / "samples.fasta")
        for number in range(2):
            experiment.write_run(folder / f"sample{number + 1}.mzML", number)
    if not any(text.startswith("index ") for text in own):
        made, search_id = earlier_work
        shutil.copytree(made, folder, dirs_exist_ok=True)
        own = [text.replace("ID ID", search_id) for text in own]
    for text in own:
        # The simulated run is shorter than the tutorial's, and has the default modifications.
        run(re.sub(r"--fixed-mod \S+", "", text).replace("3021", "21"))
    for code in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names := {})
        assert len(names["result"].psms) > 100


def test_the_tutorial_shows_what_its_commands_print(shared_data, tmp_path, monkeypatch, capfd):
    for path in (shared_data / "erwinia").iterdir():
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.chdir(tmp_path)
    for text in examples(TUTORIAL):
        run(text)
    shown = re.findall(r"```text\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL)
    printed = without_figures("".join(capfd.readouterr()))
    assert without_figures("".join(shown)) - printed == set()

"""X!Tandem (Craig and Beavis 2004), without refinement, and with reversed proteins as decoys."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from lxml import etree

from benchmarks.commands import THREADS, Cost, measure
from benchmarks.datasets import Dataset
from benchmarks.engines import Match, Unavailable, as_mgf
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_indexer.building.fasta import read_fasta


class Tandem:
    name = "X!Tandem"

    def __init__(self, dataset: Dataset, proteins: Path, folder: Path) -> None:
        self._program = shutil.which("tandem")
        if self._program is None:
            raise Unavailable("X!Tandem is not installed; on Debian it is the package tandem-mass.")
        folder.mkdir()
        self._input, self._output = folder / "input.xml", folder / "output.xml"
        with (fasta := folder / "both.fasta").open("wb") as file:
            for record in read_fasta(proteins):
                name, residues = record.name.encode(), record.sequence
                file.write(b">%s\n%s\n>DECOY_%s\n%s\n" % (name, residues, name, residues[::-1]))
        (folder / "taxonomy.xml").write_text(
            f'<?xml version="1.0"?>\n<bioml><taxon label="own"><file format="peptide" '
            f'URL="{fasta}"/></taxon></bioml>\n'
        )
        paths = {
            "list path, taxonomy information": folder / "taxonomy.xml",
            "spectrum, path": as_mgf(dataset.spectra, folder),
            "output, path": self._output,
        }
        notes = (
            f'<note type="input" label="{label}">{value}</note>\n'
            for label, value in (paths | _settings(dataset)).items()
        )
        self._input.write_text(f'<?xml version="1.0"?>\n<bioml>\n{"".join(notes)}</bioml>\n')

    def search(self) -> Cost:
        return measure(self._program, self._input)

    def matches(self) -> Iterator[Match]:
        for _, group in etree.iterparse(self._output, tag="group", huge_tree=True, recover=True):
            if group.get("type") == "model":
                names = [protein.get("label").split()[0] for protein in group.iter("protein")]
                targets = [name for name in names if not name.startswith("DECOY_")]
                sequence = next(group.iter("domain")).get("seq")
                spectrum = str(int(group.get("id")) % 100_000_000)  # Other charges add that.
                # It has no setting for the length, which the other engines are held to.
                if 7 <= len(sequence) <= 40:
                    yield Match(
                        spectrum, -float(group.get("expect")), sequence, not targets, targets
                    )
                group.clear()


def _settings(dataset: Dataset) -> dict[str, object]:
    tolerance = parse_tolerance(dataset.precursor_tol)
    fixed = (
        f"{modification.mass}@{'[' if str(site) == 'N-term' else site}"
        for modification in parse_modifications(dataset.fixed_mods)
        for site in modification.sites
    )
    return {
        "protein, taxon": "own",
        "protein, cleavage site": "[RK]|[X]",
        "protein, quick acetyl": "no",
        "protein, quick pyrolidone": "no",
        "spectrum, threads": THREADS,
        "spectrum, fragment mass type": "monoisotopic",
        "spectrum, fragment monoisotopic mass error": 0.5 if dataset.is_ion_trap else 20,
        "spectrum, fragment monoisotopic mass error units": (
            "Daltons" if dataset.is_ion_trap else "ppm"
        ),
        "spectrum, parent monoisotopic mass error plus": tolerance.upper,
        "spectrum, parent monoisotopic mass error minus": -tolerance.lower,
        "spectrum, parent monoisotopic mass error units": "ppm" if tolerance.is_ppm else "Daltons",
        "spectrum, parent monoisotopic mass isotope error": (
            "no" if dataset.isotope_errors == "0" else "yes"
        ),
        "spectrum, dynamic range": 100,
        "spectrum, total peaks": 50,
        "spectrum, maximum parent charge": 6,
        "spectrum, use noise suppression": "no",
        "spectrum, minimum peaks": 5,
        "spectrum, minimum fragment mz": 150,
        "residue, modification mass": ",".join(fixed),
        "residue, potential modification mass": "15.994915@M",
        "scoring, maximum missed cleavage sites": 2,
        "scoring, minimum ion count": 4,
        "scoring, b ions": "yes",
        "scoring, y ions": "yes",
        "refine": "no",
        "output, path hashing": "no",
        "output, results": "all",
        "output, maximum valid expectation value": 100,
        "output, proteins": "yes",
        "output, sequences": "no",
        "output, spectra": "no",
        "output, histograms": "no",
    }

"""X!Tandem (Craig and Beavis 2004), without refinement, and with reversed proteins as decoys."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path

from lxml import etree

from benchmarks.commands import THREADS, Cost, measure
from benchmarks.datasets import Dataset
from benchmarks.engines import MOST_GB, Match, Unavailable, as_mgf, spectrum_names
from pepspan_engine.chemistry.modifications import parse_modifications
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_indexer.building.fasta import read_fasta
from pepspan_server.readers import read_spectra

_ISOTOPE_STEP = 1.003355


class Tandem:
    name = "X!Tandem"

    def __init__(self, dataset: Dataset, proteins: Path, folder: Path) -> None:
        self._program = shutil.which("tandem")
        if self._program is None:
            raise Unavailable("X!Tandem is not installed; on Debian it is the package tandem-mass.")
        folder.mkdir()
        self._shortest, self._longest = dataset.length
        self._names = spectrum_names(run := read_spectra(dataset.spectra))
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
            "spectrum, path": as_mgf(run, folder),
            "output, path": self._output,
        }
        notes = (
            f'<note type="input" label="{label}">{value}</note>\n'
            for label, value in (paths | _settings(dataset)).items()
        )
        self._input.write_text(f'<?xml version="1.0"?>\n<bioml>\n{"".join(notes)}</bioml>\n')

    def search(self) -> Cost:
        return measure(self._program, self._input, most_gb=MOST_GB)

    def matches(self) -> Iterator[Match]:
        return (match for match, _ in self._results())

    def pin(self) -> Path:
        """Write a table of features for Percolator, which X!Tandem does not do itself."""
        with (path := self._output.with_suffix(".pin")).open("w") as file:
            for number, (match, features) in enumerate(self._results()):
                if not number:
                    titles = ("SpecId", "Label", "ScanNr", *features, "Peptide", "Proteins")
                    print(*titles, sep="\t", file=file)
                names = (number, -1 if match.is_decoy else 1, match.spectrum)
                found = (f"-.{match.sequence}.-", *(match.proteins or ["DECOY_"]))
                print(*names, *features.values(), *found, sep="\t", file=file)
        return path

    def _results(self) -> Iterator[tuple[Match, dict[str, float]]]:
        for _, group in etree.iterparse(self._output, tag="group", huge_tree=True, recover=True):
            if group.get("type") == "model":
                names = [protein.get("label").split()[0] for protein in group.iter("protein")]
                targets = [name for name in names if not name.startswith("DECOY_")]
                domain = next(group.iter("domain"))
                sequence, score = domain.get("seq"), -float(group.get("expect"))
                # It counts the spectra from 1, and adds 100,000,000 for another charge.
                spectrum = self._names[int(group.get("id")) % 100_000_000 - 1]
                # It has no setting for the length, which the other engines are held to.
                if self._shortest <= len(sequence) <= self._longest:
                    match = Match(spectrum, score, sequence, not targets, targets)
                    yield match, _features(group, domain)
                group.clear()


def _features(group: etree._Element, domain: etree._Element) -> dict[str, float]:
    """Return what X!Tandem says of a match, and the usual properties of its peptide."""
    stated = ("hyperscore", "nextscore", "b_score", "y_score", "b_ions", "y_ions", "mh", "delta")
    features = {name: float(domain.get(name, 0)) for name in stated}
    sequence, charge, delta = domain.get("seq"), int(group.get("z")), features.pop("delta")
    isotope = round(delta / _ISOTOPE_STEP)
    error_ppm = (delta - isotope * _ISOTOPE_STEP) / features["mh"] * 1e6
    return features | {
        "log_expect": math.log10(max(float(group.get("expect")), 1e-300)),
        "delta_score": features["hyperscore"] - features.pop("nextscore"),
        "b_share": features["b_ions"] / len(sequence),
        "y_share": features["y_ions"] / len(sequence),
        "log_intensity": float(group.get("sumI")),
        "isotope": abs(isotope),
        "error_ppm": error_ppm,
        "absolute_error_ppm": abs(error_ppm),
        "length": len(sequence),
        "missed_cleavages": sum(map(sequence[:-1].count, "KR")),
        "oxidations": sum(residue.get("modified").startswith("15.99") for residue in domain),
        **{f"charge_{z}": int(min(charge, 4) == z) for z in range(1, 5)},
    }


def _settings(dataset: Dataset) -> dict[str, object]:
    tolerance = parse_tolerance(dataset.precursor_tol)
    fixed = (
        f"{modification.mass}@{'[' if str(site) == 'N-term' else site}"
        for modification in parse_modifications(dataset.fixed_mods)
        for site in modification.sites
    )
    has_enzyme = dataset.enzyme != "none"
    return {
        "protein, taxon": "own",
        "protein, cleavage site": "[RK]|[X]" if has_enzyme else "[X]|[X]",
        "protein, cleavage semi": "yes" if dataset.is_semi_specific else "no",
        "protein, quick acetyl": "no",
        "protein, quick pyrolidone": "no",
        "spectrum, threads": THREADS,
        "spectrum, fragment mass type": "monoisotopic",
        "spectrum, fragment monoisotopic mass error": 0.5
        if dataset.is_ion_trap
        else dataset.fragment_ppm,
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
        "scoring, maximum missed cleavage sites": 2 if has_enzyme else dataset.length[1] - 1,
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

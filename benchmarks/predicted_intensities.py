"""What predicted intensities add to second peptides, and whether they favour natural sequences.

Each run is searched with and without them, against its proteins, a shuffled copy, and the proteins
of other species. A predictor that told natural sequences from decoys would admit more of the last.
"""

import tempfile
from pathlib import Path
from unittest import mock

import pepspan
from benchmarks import entrapment
from benchmarks.commands import accepted_count, print_header, print_row
from benchmarks.datasets import DATASETS, Dataset, require_data
from pepspan_indexer.building.fasta import read_fasta
from pepspan_server.search.second_peptides import rounds

FOREIGN = {"erwinia": ("yeast",), "jurkat": ("yeast", "erwinia")}


def write_foreign(dataset: Dataset, path: Path) -> Path:
    records = (
        each for name in FOREIGN[dataset.name] for each in read_fasta(DATASETS[name].proteins)
    )
    path.write_bytes(
        b"".join(b">FOREIGN_%d\n%s\n" % (n, r.sequence) for n, r in enumerate(records))
    )
    return path


def compare(dataset: Dataset, folder: Path) -> None:
    shuffled = entrapment.write_shuffled(dataset.proteins, 1, folder / "shuffled.fasta")
    entrapment.build_index(
        dataset, folder, shuffled, write_foreign(dataset, folder / "other.fasta")
    )
    store, second = folder / "store", entrapment.IS_SECOND
    kinds = (entrapment.IS_ENTRAPPED, entrapment.IS_ENTRAPPED.replace("SHUFFLED_", "FOREIGN_"))
    for is_predicted in (False, True):
        with mock.patch.object(rounds, "has_predictions", return_value=is_predicted):
            settings = {"index": folder / "index", "store": store, "second_peptides": True}
            pepspan.search(dataset.spectra, **settings, **dataset.settings)
        counts = [accepted_count(store, view, second) for view in ("psms", "peptides")]
        counts += [accepted_count(store, "peptides", f"{second} AND {kind}") for kind in kinds]
        print_row([dataset.name, "yes" if is_predicted else "no", *counts])


def main() -> None:
    require_data()
    print_header("Set", "Predicted", "Second PSMs", "Second peptides", "Shuffled", "Foreign")
    for name in FOREIGN:
        with tempfile.TemporaryDirectory() as folder:
            compare(DATASETS[name], Path(folder))


if __name__ == "__main__":
    main()

"""Shared set-up: bounds checks on, seeded property tests, and the optional real data."""

import gc
import os
from pathlib import Path
from types import SimpleNamespace

# numba reads this when it is first imported, also in the commands that tests start.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
# As on the command line. Waiting BLAS threads would spin on the other test processes' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import Phase, settings

# Collect rarely, as the command line does: imports make many objects and little garbage.
gc.set_threshold(100_000)

# Examples are seeds, which do not shrink to anything simpler.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    phases=[Phase.generate],
)
settings.load_profile("seeded")

TESTS = Path(__file__).resolve().parent
SHARED_DATA = TESTS.parents[1] / "shared" / "data"
LAST_FOLDERS = ("indexer", "engine")
"""Their files are short, so that the processes which share them out end together."""


def pytest_collection_modifyitems(items):
    """Run the long files first."""

    def turn(item):
        if item.path.parent == TESTS:
            return 0
        return 2 if any(item.path.is_relative_to(TESTS / name) for name in LAST_FOLDERS) else 1

    items.sort(key=turn)


def pytest_collection_finish():
    """Spare later collections of garbage the modules and tests, which all stay."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut would show the difference. The processes that tests start still flush."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)
        yield


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the public data in ../shared/data, which is not part of the project")
    return SHARED_DATA


@pytest.fixture(autouse=True)
def private_index_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PEPSPAN_CACHE", str(tmp_path / "pepspan-cache"))


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A simulation on disk with its index, and one search of it. Tests only read these."""
    import pepspan
    from pepspan.demo.simulation import simulate

    folder, simulation = (
        tmp_path_factory.mktemp("simulated"),
        simulate(7, proteins=120, spectra=700),
    )
    fasta, mgf = (
        simulation.write_fasta(folder / "p.fasta"),
        simulation.write_mgf(folder / "run.mgf"),
    )
    index = pepspan.index(folder / "index", proteins=fasta)
    result = pepspan.search(mgf, index=index, store=folder / "store")
    return SimpleNamespace(**vars(simulation), fasta=fasta, mgf=mgf, index=index, result=result)


@pytest.fixture(scope="session")
def spliced(tmp_path_factory):
    """As `simulated`, with a genome that has spliced genes, and a way to search it again."""
    import pepspan
    from pepspan.demo.simulation import add_unlisted_genes, simulate
    from tests.builders import write_fasta

    folder = tmp_path_factory.mktemp("spliced")
    simulation, dna = add_unlisted_genes(simulate(3, proteins=60, spectra=350), 3, genes=150)
    genome, proteins = (
        write_fasta(folder / "g.fa", chr=dna),
        simulation.write_fasta(folder / "p.fa"),
    )
    index = pepspan.index(folder / "index", genome=genome, proteins=proteins, max_intron=700)
    mgf = simulation.write_mgf(folder / "run.mgf")

    def search(**settings):
        return pepspan.search(mgf, index=index, store=folder / "store", **settings)

    return SimpleNamespace(
        spectra=simulation.spectra,
        search=search,
        index=index,
        mgf=mgf,
        result=search(splice_strategy="prune"),
    )


@pytest.fixture(scope="session")
def planted(tmp_path_factory):
    """A stored search with made-up loci of an exon graph. Tests only read it."""
    from tests.planted_loci import plant_loci

    return plant_loci(tmp_path_factory.mktemp("planted"))


@pytest.fixture(scope="session")
def experiments(tmp_path_factory):
    """Stored searches with made-up quantities of each kind, and a combination."""
    from tests.experiments import store_experiments

    return store_experiments(tmp_path_factory.mktemp("experiments"))

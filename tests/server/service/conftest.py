import pytest

import pepspan
from benchmarks.server_process import ServerProcess
from pepspan.demo.simulation import Simulation
from tests.forked import ForkedServer
from tests.server.service.helpers import as_client_spectra


@pytest.fixture(scope="package")
def server(simulated, spliced, tmp_path_factory):
    indexes = {"proteins": simulated.index, "genome": spliced.index}
    store = tmp_path_factory.mktemp("served") / "store"
    with ForkedServer(
        store,
        indexes,
        "--metrics=127.0.0.1:0",
        "--sql-megabytes=200",
        "--sql-rows=400000",
        "--max-candidates=1000000",
    ) as process:
        yield process


@pytest.fixture
def client(server):
    with pepspan.Client(server.address, patience_s=0) as connected:
        yield connected


@pytest.fixture
def own_server(simulated, tmp_path):
    """Makes servers that a test may stop and start; `afresh`, in a new interpreter."""
    made = []

    def make(*flags, afresh=False, **popen):
        kind = ServerProcess if afresh or popen else ForkedServer
        made.append(kind(tmp_path / "store", {"proteins": simulated.index}, *flags, **popen))
        return made[-1]

    yield make
    for process in made:
        process.kill()


@pytest.fixture(scope="package")
def spectra(simulated):
    """The simulated run, exactly as its file reads."""
    return as_client_spectra(simulated.mgf)


@pytest.fixture(scope="package")
def small_run(simulated, tmp_path_factory):
    """A file of the simulated run's first spectra, which is searched in a moment."""
    folder = tmp_path_factory.mktemp("small")
    return Simulation({}, simulated.spectra[:40]).write_mgf(folder / "small.mgf")


@pytest.fixture(scope="package")
def small_result(simulated, small_run):
    """The local search of `small_run`."""
    return pepspan.search(small_run, index=simulated.index, store=small_run.parent / "store")

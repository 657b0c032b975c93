"""The light install in a fresh environment: its size, and a folder's way from `watch` to a report.

The server runs in this environment, which must be able to read Thermo's files.
"""

import argparse
import gzip
import os
import subprocess
import tempfile
import venv
from pathlib import Path

import pepspan
from benchmarks.datasets import DATA, require_data
from benchmarks.server_process import ServerProcess

ROOT = Path(__file__).parents[1]
MOST_MEGABYTES = 80
RUNS = ("sliced-raw.raw", "sliced-mzml.mzML")


def run_in(environment: Path, program: str, *arguments: object) -> None:
    """Run one of the environment's programs, out of reach of this checkout's source folders."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [environment / "bin" / program, *map(str, arguments)]
    subprocess.run(command, env=variables, cwd=environment, check=True)


def install(environment: Path) -> None:
    """Make the environment, and print its packages and its size."""
    venv.create(environment, symlinks=True, with_pip=True)
    constraints = ROOT / "constraints.txt"
    run_in(environment, "pip", "install", "-q", "-c", constraints, ROOT / "clients")
    run_in(environment, "pip", "list", "--disable-pip-version-check")
    run_in(environment, "pepspan", "--version")
    entries = [path.lstat() for path in environment.rglob("*")]
    on_disk = sum(entry.st_blocks for entry in entries) * 512 / 1e6
    content = sum(entry.st_size for entry in entries) / 1e6
    print(f"The environment takes {on_disk:.1f} MB on disk, for {content:.1f} MB of content.")
    if on_disk >= MOST_MEGABYTES:
        raise SystemExit(f"That is not under {MOST_MEGABYTES} MB.")


def send_and_report(environment: Path, scratch: Path) -> None:
    """Have the environment's `watch` send a vendor file and an mzML file, and fetch a report."""
    (folder := scratch / "instrument").mkdir()
    for name in RUNS:
        (folder / name).write_bytes(gzip.decompress((DATA / f"vendor/{name}.gz").read_bytes()))
    index = pepspan.index(scratch / "index", proteins=DATA / "proteomes/human.fasta.gz")
    with ServerProcess(scratch / "store", {"human": index}) as server:
        address, page = f"--server={server.address}", scratch / "report.html"
        watch = ("watch", folder, "--index=human", "--once", "--settle=0")
        for command in (watch, ("searches",), ("report", page)):
            run_in(environment, "pepspan", *command, address)
    print(f"The report came back with {page.stat().st_size:,} bytes.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size-only", action="store_true", help="start no server")
    if not (size_only := parser.parse_args().size_only):
        require_data()
    with tempfile.TemporaryDirectory() as scratch:
        install(environment := Path(scratch, "light"))
        if not size_only:
            send_and_report(environment, Path(scratch))


if __name__ == "__main__":
    main()

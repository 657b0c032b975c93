"""Disks that are really full and folders that really refuse, each in a process of its own."""

import os
import shutil
import tempfile

import pytest

import pepspan
from pepspan.demo.simulation import simulate
from pepspan_engine.runtime.errors import OutputError
from tests.builders import snapshot
from tests.faults import run_in_child

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions and mounts")


def small_search(folder):
    simulation = simulate(5, proteins=20, spectra=20)
    fasta, mgf = simulation.write_fasta(folder / "p.fa"), simulation.write_mgf(folder / "run.mgf")
    index = pepspan.index(folder / "index", proteins=fasta)
    return fasta, mgf, index, pepspan.search(mgf, index=index, store=folder / "store")


def fill_the_disk(disk):
    tempfile.tempdir = str(disk)
    fasta, mgf, index, result = small_search(disk)
    for work in (
        lambda: pepspan.index(index, proteins=fasta, enzyme="lys-c", force=True),
        lambda: pepspan.search(mgf, index=index, store=result.store),
    ):
        # With ever more room, the disk fills at an ever later step.
        for refusals, room in enumerate([0, *(int(4096 * 1.6**n) for n in range(14))]):
            before = snapshot(disk)
            (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - room))
            try:
                work()
            except OutputError as error:
                message = str(error)
            else:
                assert refusals > 4
                break
            finally:
                (disk / "ballast").unlink()
            assert "No space left" in message
            assert snapshot(disk) == before
        else:
            pytest.fail("there was never room enough")
    assert len(pepspan.sql(result.store, "FROM searches")) == 2


def test_a_full_disk_is_named_and_changes_nothing(tmp_path):
    mount = 'mount -t tmpfs -o size=4m small "$0" && exec "$@"'
    run_in_child(fill_the_disk, tmp_path, launcher=["unshare", "-rm", "sh", "-c", mount, tmp_path])


def use_read_only_folders(scratch):
    (shelf := scratch / "shelf").mkdir()
    fasta, mgf, index, result = small_search(shelf)
    before = snapshot(shelf)
    for path in (shelf, *before):
        path.chmod(0o555)

    for work in (
        lambda: pepspan.index(shelf / "new", proteins=fasta),
        lambda: pepspan.index(index, proteins=fasta, enzyme="lys-c", force=True),
        lambda: pepspan.search(mgf, index=index, store=result.store),
        lambda: pepspan.search(mgf, index=index, store=shelf / "new"),
        lambda: pepspan.combine(result.store),
        lambda: pepspan.export(result.store, shelf / "x.tsv"),
    ):
        with pytest.raises(OutputError, match=r"cannot write .*shelf.*: Permission denied"):
            work()
    again = pepspan.search(mgf, index=index, store=scratch / "store")
    assert again.psms["proforma"] == pepspan.sql(result.store, "FROM psms")["proforma"]
    pepspan.export(result.store, scratch / "x.tsv")
    os.environ["PEPSPAN_CACHE"] = str(shelf)
    with pytest.raises(OutputError, match=r"cannot write the index cache .*: Permission denied"):
        pepspan.search(mgf, proteins=fasta, store=scratch / "store")
    assert snapshot(shelf) == before


def test_read_only_folders_are_read_and_refuse_clearly(tmp_path):
    # Permissions bind root only once it has given up this capability.
    bound = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    run_in_child(use_read_only_folders, tmp_path, launcher=bound if os.geteuid() == 0 else ())

"""Building is all or nothing, and an index that is not whole is never used."""

import gzip
import json
import logging
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pepspan
from pepspan_engine.runtime.errors import InputError, OutputError
from pepspan_engine.runtime.progress import SILENT
from pepspan_engine.runtime.settings import resolve
from pepspan_indexer.building import build, writing
from pepspan_indexer.index import Index
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.resources import Resources
from tests.builders import snapshot, write_fasta


@pytest.fixture
def fasta(tmp_path):
    return write_fasta(tmp_path / "p.fasta", A="MPEPTIDESEQKWHATEVERMAYR", B="SAMPLEDHERER")


def cached(*proteins, **given):
    return build.cached_index(
        build.BuildRequest(proteins, (), resolve(IndexSettings, given), resolve(Resources, {})),
        SILENT,
    )


def test_the_cache_is_keyed_by_content_and_settings(fasta, tmp_path):
    first = cached(fasta)
    (packed := tmp_path / "other name.gz").write_bytes(gzip.compress(fasta.read_bytes()))
    written_at = (first / "manifest.json").stat().st_mtime_ns
    assert cached(packed) == first
    assert (first / "manifest.json").stat().st_mtime_ns == written_at
    assert cached(fasta, missed_cleavages=1) != first
    assert cached(write_fasta(fasta, A="MPEPTIDESEQKWHATEVERMAYK")) != first


def test_several_files_make_one_index_that_outlives_them(fasta, tmp_path):
    more = write_fasta(tmp_path / "more.fasta", C="CRAPPEPTIDEK")
    folder = pepspan.index(tmp_path / "it's [an] index", proteins=[fasta, more])
    fasta.unlink()
    index = Index(folder.rename(tmp_path / "moved"))
    assert index.spaces["protein"].sequences["name"].to_pylist() == ["A", "B", "C"]
    assert [source.sequences for source in index.manifest.spaces["protein"].sources] == [2, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PEPTIDE\n", "is this a FASTA file"),
        (">gene\n" + "ACGT" * 30, "holds DNA"),
        (">short\nMK\n", "yields no peptide of 7-40 residues"),
    ],
)
def test_bad_input_leaves_everything_as_it_was(fasta, tmp_path, text, cause):
    pepspan.index(tmp_path / "index", proteins=fasta)
    (bad := tmp_path / "bad.fasta").write_text(text)
    before = snapshot(tmp_path)
    for folder in ("index", "new/index"):
        with pytest.raises(InputError, match=cause):
            pepspan.index(tmp_path / folder, proteins=bad, force=True)
    assert snapshot(tmp_path) == before


def test_an_interruption_leaves_the_old_index(fasta, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    pepspan.index(tmp_path / "index", proteins=fasta)
    before = snapshot(tmp_path)
    monkeypatch.setattr(build, "publish", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pepspan.index(tmp_path / "index", proteins=fasta, enzyme="lys-c", force=True)
    assert snapshot(tmp_path) == before


def test_nothing_is_replaced_unasked(fasta, tmp_path):
    folder = pepspan.index(tmp_path / "index", proteins=fasta)
    with pytest.raises(OutputError, match="--force"):
        pepspan.index(folder, proteins=fasta, enzyme="lys-c")
    pepspan.index(folder, proteins=fasta, enzyme="lys-c", force=True)
    assert Index(folder).settings.enzyme.name == "lys-c"

    for name in ("thesis.txt", "manifest.json"):
        (other := tmp_path / name[:3]).mkdir()
        (other / name).write_text("mine")
        with pytest.raises(OutputError, match="is not an index"):
            pepspan.index(other, proteins=fasta, force=True)
        assert (other / name).read_text() == "mine"


def test_two_builders_build_once(fasta, tmp_path, caplog):
    with caplog.at_level(logging.INFO), ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: pepspan.index(tmp_path / "index", proteins=fasta), range(2)))
    assert caplog.text.count("Reusing the index") == 1


@pytest.mark.parametrize("name", ["peptides-00000.parquet", "residues.bin"])
def test_damage_is_noticed_and_repaired(fasta, tmp_path, name):
    folder = pepspan.index(tmp_path / "index", proteins=fasta)
    path = folder / "protein" / name
    whole = path.read_bytes()
    path.write_bytes(whole[:9] + bytes([whole[9] ^ 1]) + whole[10:])
    with pytest.raises(InputError, match=f"{name} has changed"):
        list(Index(folder).spaces["protein"].blocks(np.array([0.0]), np.array([1e5])))
    path.unlink()
    with pytest.raises(InputError, match=f"{name} is missing"):
        Index(folder)
    pepspan.index(folder, proteins=fasta)
    assert path.read_bytes() == whole


def test_a_newer_format_is_refused(fasta, tmp_path):
    manifest = pepspan.index(tmp_path / "index", proteins=fasta) / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match=r"format 99.*upgrade pepspan"):
        Index(manifest.parent)
    with pytest.raises(InputError, match="upgrade pepspan"):
        pepspan.index(manifest.parent, proteins=fasta)


def test_untagged_decoys_get_a_warning(simulated, tmp_path, caplog):
    fasta = write_fasta(tmp_path / "p", A="SAMPLEDHER", B="EHDELPMASR")
    pepspan.search(simulated.mgf, proteins=fasta, store=tmp_path / "s")
    assert "only 0% of the protein peptides have a decoy" in caplog.text


def test_a_change_that_keeps_size_and_date_still_gives_a_new_cached_index(fasta):
    first, facts = cached(fasta), fasta.stat()
    fasta.write_text(fasta.read_text().replace("SAMPLED", "SIMPLED"))
    os.utime(fasta, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    assert b"SIMPLED" in Index(cached(fasta)).spaces["protein"].residues.tobytes()
    assert b"SAMPLED" in Index(first).spaces["protein"].residues.tobytes()


@pytest.mark.parametrize("name", ["manifest.json", "protein/peptides-00000.parquet"])
def test_the_cache_repairs_itself(fasta, name):
    whole = snapshot(folder := cached(fasta))
    for harm in (lambda path: path.write_bytes(b"{}"), lambda path: path.unlink()):
        harm(folder / name)
        assert snapshot(cached(fasta)) == whole


def test_concurrent_builds_of_different_indexes_do_not_mix(fasta, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        jobs = {
            enzyme: pool.submit(pepspan.index, tmp_path / "index", proteins=fasta, enzyme=enzyme)
            for enzyme in ("trypsin", "lys-c")
        }
    (index := Index(tmp_path / "index")).verify()
    assert jobs.pop(index.settings.enzyme.name).exception() is None
    assert "--force" in str(jobs.popitem()[1].exception())


def test_an_index_that_is_replaced_under_a_reader_is_noticed(fasta, tmp_path):
    index = Index(pepspan.index(tmp_path / "index", proteins=fasta))
    index.verify()
    other = write_fasta(tmp_path / "other.fa", C="WHATEVERELSEK")
    pepspan.index(index.directory, proteins=other, force=True)
    with pytest.raises(InputError, match="was replaced while in use"):
        list(index.spaces["protein"].blocks(np.array([0.0]), np.array([1e5])))


def test_other_files_in_an_index_folder_are_never_deleted(fasta, tmp_path):
    folder = pepspan.index(tmp_path / "index", proteins=fasta)
    (folder / "hits").mkdir()
    before = snapshot(tmp_path)
    pepspan.index(folder, proteins=fasta)
    with pytest.raises(OutputError, match="would delete hits"):
        pepspan.index(folder, proteins=fasta, enzyme="lys-c", force=True)
    assert snapshot(tmp_path) == before


def test_a_wrong_digit_in_the_manifest_is_noticed(fasta, tmp_path):
    manifest = pepspan.index(tmp_path / "index", proteins=fasta) / "manifest.json"
    parts = json.loads(whole := manifest.read_text())
    parts["spaces"]["protein"]["partitions"][0]["block_masses"][0][0] += 100
    manifest.write_text(json.dumps(parts))
    with pytest.raises(InputError, match=r"manifest\.json has changed"):
        Index(manifest.parent)
    with pytest.raises(OutputError, match=r"manifest\.json is damaged or missing.*--force"):
        pepspan.index(manifest.parent, proteins=fasta)
    pepspan.index(manifest.parent, proteins=fasta, force=True)
    assert manifest.read_text() == whole


def test_sql_on_an_index_never_misses_or_repeats_a_partition(fasta, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MOST_PARTITION_ROWS", 2)
    folder = pepspan.index(tmp_path / "it's [an] index", proteins=fasta)
    rows, path = (
        pepspan.sql(folder, "FROM protein_peptides"),
        folder / "protein/peptides-00001.parquet",
    )
    path.with_stem("peptides-00001 copy").write_bytes(whole := path.read_bytes())
    assert len(pepspan.sql(folder, "FROM protein_peptides")) == len(rows)
    path.write_bytes(whole[:30] + bytes([whole[30] ^ 1]) + whole[31:])
    with pytest.raises(InputError, match=r"00001\.parquet has changed"):
        pepspan.sql(folder, "FROM protein_peptides")
    path.unlink()
    with pytest.raises(InputError, match=r"00001\.parquet is missing"):
        pepspan.sql(folder, "FROM protein_peptides")


def test_a_manifest_without_a_checksum_is_reused(fasta, tmp_path):
    manifest = pepspan.index(tmp_path / "index", proteins=fasta) / "manifest.json"
    parts = json.loads(manifest.read_text())
    del parts["crc32"]
    manifest.write_text(json.dumps(parts))
    Index(manifest.parent).verify()
    pepspan.index(manifest.parent, proteins=fasta)
    assert json.loads(manifest.read_text()) == parts

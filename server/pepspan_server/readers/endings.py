"""Tells from a file's name what kind of data it holds. A light client imports this: no numpy."""

from contextlib import suppress
from pathlib import Path

READER_OF_ENDING = {
    ".dta": "dta",
    ".mgf": "mgf",
    ".ms2": "ms2",
    ".msp": "msp",
    ".mzml": "mzml",
    ".mzxml": "mzxml",
    ".pkl": "pkl",
    ".raw": "thermo",
    ".sptxt": "msp",
}
RUN_ENDINGS = tuple(ending[1:] for ending, module in READER_OF_ENDING.items() if module != "msp")
"""The file endings of the formats that can be searched, in lower case and without the dot."""
VENDOR_ENDINGS = (
    *(".baf", ".d", ".lcd", ".raw", ".t2d", ".tdf", ".tsf", ".uimf"),
    *(".wiff", ".wiff2", ".yep"),
)

_SCIEX_PARTS = (".wiff.scan", ".wiff.mtd", ".timeseries.data")
_PARTS_OF_ENDING = {
    ".baf": (".baf_idx", ".baf_xtr"),
    ".tdf": (".tdf_bin",),
    ".tsf": (".tsf_bin",),
    ".wiff": (*_SCIEX_PARTS, ".wiff2"),
    ".wiff2": _SCIEX_PARTS,
}
"""The endings of the files that share a vendor file's stem and hold the rest of its data."""
_PART_ENDINGS = tuple({part for parts in _PARTS_OF_ENDING.values() for part in parts} - {".wiff2"})


def without_gz(path: Path) -> Path:
    """Return the path without a last ending `.gz`."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def ending_of(path: Path) -> str:
    """Return the ending before any `.gz`, in lower case and with its dot."""
    return without_gz(path).suffix.lower()


def run_name(path: Path) -> str:
    """Return the file's name without the endings of its format and of gzip."""
    plain, is_known = without_gz(path), ending_of(path) in (*READER_OF_ENDING, *VENDOR_ENDINGS)
    name = (plain.stem if is_known else plain.name).encode(errors="surrogateescape")
    with suppress(UnicodeDecodeError):
        return name.decode()
    return name.decode("cp1252", errors="replace")


def is_run_file(path: Path) -> bool:
    """Return whether the name is that of a whole run which pepspan reads itself; DTA is not."""
    ending = ending_of(path)[1:]
    return ending in RUN_ENDINGS and ending != "dta" and not path.is_dir()


def is_vendor_data(path: Path) -> bool:
    """Return whether the name is that of a file or folder in an instrument vendor's format."""
    return ending_of(path) in VENDOR_ENDINGS


def is_thermo_file(path: Path) -> bool:
    """Return whether the name is that of a Thermo file. A folder named `.raw` is Waters's."""
    return ending_of(path) == ".raw" and not path.is_dir()


def is_companion(path: Path) -> bool:
    """Return whether the file holds part of another file's data, as `run.wiff.scan` does."""
    if path.suffix.lower() == ".wiff2":
        return bool(_beside(path, (".wiff",)))
    return without_gz(path).name.lower().endswith(_PART_ENDINGS)


def companions(path: Path) -> list[Path]:
    """Return the files beside a vendor file that hold the rest of its data."""
    parts = _PARTS_OF_ENDING.get(path.suffix.lower())
    return _beside(path, parts) if parts else []


def _beside(path: Path, endings: tuple[str, ...]) -> list[Path]:
    """Return the files that have the path's stem and one of the endings, in any letter case."""
    stem = path.stem
    with suppress(OSError):
        return sorted(
            other
            for other in path.parent.iterdir()
            if other.name.startswith(stem) and other.name[len(stem) :].lower() in endings
        )
    return []

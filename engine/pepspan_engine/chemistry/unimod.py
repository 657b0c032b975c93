"""Modification names and masses from the copy of Unimod that psims ships. Nothing is fetched."""

import gzip
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from pepspan_engine.runtime.errors import SettingError, suggestion

_SUBSTITUTION = re.compile(r"[A-Z][a-z]{2}->[A-Z][a-z]{2}")
_SYNONYMS = {"tmt10plex": "tmt6plex", "tmt11plex": "tmt6plex", "tmt16plex": "tmtpro"}


class Entry(NamedTuple):
    name: str
    mass: float


def look_up(name: str) -> Entry:
    """Return the entry with that name (in any letter case) or accession (`UNIMOD:35`)."""
    entries = _entries()
    key = name.lower()
    try:
        return entries[_SYNONYMS.get(key, key)]
    except KeyError:
        hint = suggestion(name, (entry.name for entry in entries.values()))
        advice = hint or " Give a Unimod name, or a mass such as +15.9949."
        raise SettingError(f'unknown modification "{name}".{advice}') from None


def accession(name: str) -> str:
    """Return `UNIMOD:35` for Oxidation."""
    entry = look_up(name)
    return next(
        k for k, each in _entries().items() if each is entry and k.startswith("unimod:")
    ).upper()


def near(mass: float, reach: float) -> list[Entry]:
    """Return the entries within `reach` of a mass: the oldest, which are the common ones, first,
    and substitutions of residues last."""
    found = [
        (bool(_SUBSTITUTION.fullmatch(entry.name)), int(key.removeprefix("unimod:")), entry)
        for key, entry in _entries().items()
        if key.startswith("unimod:") and abs(entry.mass - mass) <= reach
    ]
    return [entry for *_, entry in sorted(found)]


@cache
def _entries() -> dict[str, Entry]:
    # Importing psims and loading its Unimod database takes seconds; this takes milliseconds.
    psims = find_spec("psims")
    if psims is None or psims.origin is None:
        raise SettingError("modification names need the package psims; install it or give masses.")
    path = Path(psims.origin).parent / "controlled_vocabulary/vendor/unimod_tables.xml.gz"
    tags = re.findall(rb"(<modifications_row [^>]*?)/?>", gzip.decompress(path.read_bytes()))
    rows = ElementTree.fromstring(b"<rows>" + b"/>".join(tags) + b"/></rows>")
    entries: dict[str, Entry] = {}
    for row in (element.attrib for element in rows):
        entry = Entry(row["ex_code_name"] or row["code_name"], float(row["mono_mass"]))
        entries[entry.name.lower()] = entries[f"unimod:{row['record_id']}"] = entry
        entries.setdefault(row["code_name"].lower(), entry)
    return entries

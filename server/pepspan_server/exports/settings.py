"""The settings of `pepspan export`."""

import re
from dataclasses import dataclass

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import number, or_auto, setting, yes_or_no

UNPUBLISHED = "USI000000"
"""The collection that a Universal Spectrum Identifier names for an unpublished data set."""


def _collection(text: str) -> str:
    if not re.fullmatch(r"[A-Z]{3,4}[0-9]{6,9}", name := text.strip().upper()):
        raise SettingError(f'"{text}" is no accession; give one like PXD000001 or MSV000079514.')
    return name


def _word(text: str) -> str:
    if not re.fullmatch(r"[!-~]+", text):
        raise SettingError(f'"{text}" is not one word of ASCII; write it as GRCh38.p14.')
    return text


@dataclass(frozen=True)
class ExportSettings:
    """The settings that choose the rows of an export, and name its data set and assembly."""

    everything: bool = setting(
        "--all", "false", yes_or_no, "", "Also what is not accepted, and the decoys."
    )
    fdr: float | None = setting(
        "--fdr",
        "auto",
        or_auto(number(0, 1)),
        "Q",
        "The q-value up to which hits are accepted; auto is the search's.",
    )
    view: str | None = setting(
        "--view",
        "auto",
        or_auto(lambda text: text.strip().lower()),
        "VIEW",
        "For TSV and Parquet: any view of the store; auto is psms, or the task's own.",
    )
    collection: str = setting(
        "--collection",
        UNPUBLISHED,
        _collection,
        "PXD",
        "The accession of the data set, for Universal Spectrum Identifiers.",
    )
    genome_version: str = setting(
        "--genome-version",
        "unknown",
        _word,
        "NAME",
        "The assembly, as proBed and mzIdentML state it.",
    )

"""The settings for reading a file of PSMs. They are not sent to a server."""

from dataclasses import dataclass

from pepspan_engine.runtime.errors import SettingError
from pepspan_engine.runtime.settings import or_auto, setting


def _text(text: str) -> str:
    if not text.strip():
        raise SettingError("is empty; give some text, or auto.")
    return text.strip()


@dataclass(frozen=True)
class ReadingSettings:
    """The settings that identify a file's decoys and its engine's score."""

    decoy_prefix: str | None = setting(
        "--decoy-prefix",
        "auto",
        or_auto(_text),
        "TEXT",
        "What the names of decoy proteins begin with; auto knows the usual flags and tags.",
    )
    engine_score: str | None = setting(
        "--engine-score",
        "auto",
        or_auto(_text),
        "NAME",
        "The score behind engine_q_value; add :low if lower is better. auto prefers an E-value.",
    )

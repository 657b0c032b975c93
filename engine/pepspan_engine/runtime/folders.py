"""The location of the user's cache, which holds only files that can be rebuilt."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Return `PEPSPAN_CACHE` if it is set, and otherwise the platform's cache folder."""
    return Path(os.environ.get("PEPSPAN_CACHE") or platformdirs.user_cache_dir("pepspan"))

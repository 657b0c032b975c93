"""How long-running work reports on itself without knowing about terminals."""

import logging

KERNEL_LOG = logging.getLogger("pepspan.kernels")
"""Hears of compilation, which any call of a kernel may set off."""


class Progress:
    """Receives reports, from any thread. This base class ignores them."""

    def stage(self, title: str, total: float | None = None) -> None:
        """A new stage of `total` units begins, and ends the one before."""

    def advance(self, units: float) -> None:
        """So many more units of the current stage are done."""

    def note(self, message: str) -> None:
        """Something that the user should know, such as a choice that was made for them."""

    def warn(self, message: str) -> None:
        """Something that may make the result differ from what the user expects."""


SILENT = Progress()

"""The interface through which long-running work reports progress, independent of any terminal."""

import logging

KERNEL_LOG = logging.getLogger("pepspan.kernels")
"""The logger of compilation messages, which any call of a kernel may cause.

A record of progress has the attribute `count`: the kernels that are compiled, and their total.
"""


class Progress:
    """A receiver of progress reports from any thread. This base class ignores them."""

    def stage(self, title: str, total: float | None = None) -> None:
        """Begin a stage of `total` units, and end the previous one."""

    def advance(self, units: float) -> None:
        """Record that `units` more of the current stage are done."""

    def note(self, message: str) -> None:
        """Tell the user a fact, such as a choice that was made automatically."""

    def warn(self, message: str) -> None:
        """Warn the user that the result may differ from what they expect."""


SILENT = Progress()

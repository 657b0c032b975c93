"""The progress of work on a server, kept for the clients that ask about it."""

from collections.abc import Callable
from concurrent.futures import CancelledError

from pepspan_engine.runtime.progress import Progress
from pepspan_proto.v1 import pepspan_pb2 as pb

_MOST_NOTICES = 10_000


class Tracker(Progress):
    """The current stage of some work, and each distinct note and warning so far."""

    def __init__(self, rewrite: Callable[[str], str] = str) -> None:
        """`rewrite` turns each text into what a client may see."""
        self.rewrite, self.notices = rewrite, list[pb.Notice]()
        self._title, self._total, self._done = "", 0.0, 0.0
        self.is_stopped = False
        """If set, the work gets a `CancelledError` when it next reports its progress."""

    @property
    def progress(self) -> pb.Progress:
        """The current stage, and how much of it is done."""
        title, total = self._title, self._total
        return pb.Progress(stage=title, share=min(self._done / total, 1) if total else None)

    def stage(self, title: str, total: float | None = None) -> None:
        self.advance(0)
        self._title, self._total, self._done = self.rewrite(title), total or 0, 0

    def advance(self, units: float) -> None:
        if self.is_stopped:
            raise CancelledError
        self._done += units

    def note(self, message: str) -> None:
        self.add(pb.Notice(text=message))

    def warn(self, message: str) -> None:
        self.add(pb.Notice(text=message, is_warning=True))

    def add(self, notice: pb.Notice) -> None:
        """Keep a notice, unless it has been given before."""
        notice = pb.Notice(text=self.rewrite(notice.text), is_warning=notice.is_warning)
        if len(self.notices) < _MOST_NOTICES and notice not in self.notices:
            self.notices.append(notice)

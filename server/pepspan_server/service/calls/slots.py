"""Limits on how much work runs at once. What exceeds them waits its turn."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(eq=False)
class Turn:
    """One client's claim to a slot."""

    client: str
    start: Callable[[], object]
    """Called when the slot is granted. It must return at once."""


class Slots:
    """A number of slots. A free one goes to the client that holds the fewest, then by arrival."""

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._waiting: list[Turn] = []
        self._holding: set[Turn] = set()

    def join(self, turn: Turn) -> None:
        """Queue a turn, which starts now if a slot is free."""
        with self._lock:
            self._waiting.append(turn)
        self._grant()

    def leave(self, turn: Turn) -> None:
        """Give up a turn's slot, or its place in the queue."""
        with self._lock:
            self._holding.discard(turn)
            if turn in self._waiting:
                self._waiting.remove(turn)
        self._grant()

    @contextmanager
    def held(self, client: str, wait: Callable[[threading.Event], object]) -> Iterator[None]:
        """Hold a slot during the block. `wait` waits for the grant, and may raise to give up."""
        is_granted = threading.Event()
        self.join(turn := Turn(client, is_granted.set))
        try:
            wait(is_granted)
            yield
        finally:
            self.leave(turn)

    def _grant(self) -> None:
        with self._lock:
            if not self._waiting or len(self._holding) >= self._count:
                return
            held = Counter(turn.client for turn in self._holding)
            self._waiting.remove(turn := min(self._waiting, key=lambda each: held[each.client]))
            self._holding.add(turn)
        turn.start()

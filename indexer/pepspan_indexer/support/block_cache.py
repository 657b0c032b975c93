"""A cache of decoded candidate blocks, shared between threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

from pepspan_engine.search_space.candidates import CandidateBlock

DEFAULT_BYTES = 128 << 20
BYTES_PER_ROW = 18
"""The memory that one peptide takes in a decoded block."""


class BlockCache:
    """A thread-safe cache that drops the least recently used blocks to stay in its budget."""

    def __init__(self, budget_bytes: int = DEFAULT_BYTES) -> None:
        self.budget_bytes = budget_bytes
        self._blocks: OrderedDict[Hashable, CandidateBlock] = OrderedDict()
        self._lock = threading.Lock()
        self.held_bytes = 0

    def get(self, key: Hashable, decode: Callable[[], CandidateBlock]) -> CandidateBlock:
        """Return the cached block for `key`, or else call `decode` and cache its result."""
        with self._lock:
            if key in self._blocks:
                self._blocks.move_to_end(key)
                return self._blocks[key]
        block = decode()
        with self._lock:
            if key not in self._blocks:
                self._blocks[key] = block
                self.held_bytes += _size(block)
            while self.held_bytes > self.budget_bytes:
                self.held_bytes -= _size(self._blocks.popitem(last=False)[1])
        return block

    def keep(self, is_wanted: Callable[[Any], bool]) -> None:
        """Drop the blocks whose keys are not wanted."""
        with self._lock:
            for key in [key for key in self._blocks if not is_wanted(key)]:
                self.held_bytes -= _size(self._blocks.pop(key))


def _size(block: CandidateBlock) -> int:
    """Return a block's size in bytes, without the residues, which belong to the index."""
    return sum(column.nbytes for column in block if column is not block.residues)

"""Grouping spectrum messages into batches, and their checksum. It loads no heavy library."""

import zlib
from collections.abc import Iterable, Iterator

from pepspan_engine.runtime.errors import InputError
from pepspan_proto.v1 import pepspan_pb2 as pb

MOST_BATCH_SPECTRA = 4000
_MAX_BATCH_BYTES = 3 << 20


def in_batches(messages: Iterable[pb.Spectrum]) -> Iterator[list[pb.Spectrum]]:
    """Yield the spectra in batches that each fit in one message."""
    batch: list[pb.Spectrum] = []
    size = 0
    for message in messages:
        message_size = message.ByteSize()
        if message_size > _MAX_BATCH_BYTES:
            fault = (
                "too long an id"
                if 2 * len(message.id.encode()) > message_size
                else "too many peaks"
            )
            raise InputError(f'the spectrum "{message.id[:60]}" has {fault} to be sent.')
        if batch and (size + message_size > _MAX_BATCH_BYTES or len(batch) == MOST_BATCH_SPECTRA):
            yield batch
            batch, size = [], 0
        batch.append(message)
        size += message_size
    if batch:
        yield batch


def checksum(spectra: Iterable[pb.Spectrum], crc32: int = 0) -> int:
    """Return the CRC-32 of the spectra's m/z bytes, continued from `crc32`, for a `StoredRun`."""
    for spectrum in spectra:
        crc32 = zlib.crc32(spectrum.mz, crc32)
    return crc32

"""The gRPC status codes of pepspan's errors."""

import grpc

from pepspan_engine.runtime.errors import DamageError, OutputError, PepspanError

Code = grpc.StatusCode


class Refusal(PepspanError):
    """An error that ends a call with the given gRPC status."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.code = code


def code_of(error: PepspanError) -> Code:
    """Return the gRPC status with which an error ends a call."""
    if isinstance(error, Refusal):
        return error.code
    if isinstance(error, OutputError):
        return Code.RESOURCE_EXHAUSTED
    return Code.DATA_LOSS if isinstance(error, DamageError) else Code.INVALID_ARGUMENT

"""The record of the kernels that each feature calls, with the types of their arguments.

`make signatures` writes it from small simulated runs, and a test fails while it is out of date.
It only says what to compile ahead: a call that it lacks is compiled when it is made.
"""

import json
import re
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype, types
from numba.np.numpy_support import as_dtype

RECORD = Path(__file__).with_name("signatures.json")


class KernelCall(NamedTuple):
    """A kernel and the types of its arguments, as text that another process can read."""

    name: str
    """The kernel's module and its name there, joined by a colon."""
    arguments: str

    @classmethod
    def of(cls, kernel: Any, signature: Any) -> "KernelCall":
        return cls(_name_of(kernel.py_func), json.dumps([*map(_described, signature)]))

    @property
    def classes(self) -> set[str]:
        """The named tuples among the arguments, at any depth."""
        return set(re.findall(r'"class": "(.*?)"', self.arguments))

    def resolve(self) -> tuple[Any, tuple[Any, ...]]:
        """Return the kernel and its signature, or raise `LookupError` if the code has changed."""
        try:
            kernel = resolve_name(self.name)
            signature = tuple(map(_type_of, json.loads(self.arguments)))
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise LookupError(self.name) from error
        if not hasattr(kernel, "py_func") or kernel.py_func.__code__.co_argcount != len(signature):
            raise LookupError(self.name)
        return kernel, signature


@cache
def recorded_calls() -> dict[str, set[KernelCall]]:
    """Return the calls of each feature."""
    features: dict[str, set[KernelCall]] = {}
    for name, users, arguments in json.loads(RECORD.read_bytes()):
        for feature in users:
            features.setdefault(feature, set()).add(KernelCall(name, json.dumps(arguments)))
    return features


def record_text(features: dict[str, set[KernelCall]]) -> str:
    """Return the record of these calls, with a line for each."""
    lines = []
    for call in sorted(set().union(*features.values())):
        users = sorted(feature for feature, calls in features.items() if call in calls)
        lines.append(json.dumps([call.name, users, json.loads(call.arguments)]))
    return "[\n" + ",\n".join(lines) + "\n]\n"


def _name_of(defined: Any) -> str:
    return f"{defined.__module__}:{defined.__qualname__}"


def _described(kind: Any) -> Any:
    """Return a numba type as JSON's values. A number is described by its type's name."""
    if isinstance(kind, types.BaseNamedTuple):
        fields = dict(zip(kind.fields, map(_described, kind), strict=True))
        return {"class": _name_of(kind.instance_class), "fields": fields}
    if isinstance(kind, types.BaseTuple):
        return {"tuple": [*map(_described, kind)]}
    if isinstance(kind, types.Array):
        flags = ["readonly"] * (not kind.mutable) + ["unaligned"] * (not kind.aligned)
        return [_described(kind.dtype), kind.ndim, kind.layout, *flags]
    if isinstance(kind, types.Record):
        dtype = as_dtype(kind)
        fields = {name: [dtype[name].base.name, dtype[name].shape] for name in dtype.names or ()}
        return {"record": fields, "aligned": kind.aligned}
    return str(kind)


def _type_of(described: Any) -> Any:
    """Return the numba type that `_described` describes."""
    match described:
        case {"class": name, "fields": fields}:
            if (named := resolve_name(name))._fields != tuple(fields):
                raise LookupError(name)
            return types.BaseTuple.from_types([*map(_type_of, fields.values())], named)
        case {"tuple": parts}:
            return types.BaseTuple.from_types([*map(_type_of, parts)])
        case [dtype, dimensions, layout, *flags]:
            is_readonly, is_aligned = "readonly" in flags, "unaligned" not in flags
            return types.Array(_type_of(dtype), dimensions, layout, is_readonly, None, is_aligned)
        case {"record": fields, "aligned": is_aligned}:
            columns = [(name, base, tuple(shape)) for name, (base, shape) in fields.items()]
            return from_dtype(np.dtype(columns, align=is_aligned))
    return types.none if described == "none" else from_dtype(np.dtype(described))

"""The commonest built-in and numpy calls, written straight into the code of their caller.

Numba implements each as a Python function, which it takes through its whole pipeline for every
combination of types. These do the same with numba's own pieces, and cost almost nothing to compile.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.types import float64, intp
from numba.core.types.functions import NumberClass
from numba.core.types.misc import unliteral
from numba.core.types.npytypes import Array
from numba.core.types.scalars import Boolean, Float, Integer
from numba.core.typing.templates import _OverloadFunctionTemplate, signature

Shortcut = tuple[Any, Callable[[Any, Any, Any, Any], Any]]
"""The type of a call's result, and the function that writes its code."""

_NUMBER = Integer | Float
_resolve_as_usual = _OverloadFunctionTemplate.generic


def resolve_call(template: Any, arguments: Any, keywords: Any) -> Any:
    """Stand in for numba's typing of a call, and take a shortcut if there is one."""
    kinds = tuple(map(unliteral, arguments))
    if keywords or not (shortcut := _shortcut(template.key, kinds, template.context)):
        return _resolve_as_usual(template, arguments, keywords)
    result, write = shortcut
    template._compiled_overloads[kinds] = write
    cpu_target.target_context.insert_func_defn([(write, write, kinds)])
    return signature(result, *kinds)


def _shortcut(function: Any, kinds: tuple[Any, ...], typing: Any) -> Shortcut | None:
    # Imported here, like the others below, since loading a cached kernel does not need it.
    from numba.cpython.builtins import do_minmax

    are_numbers = all(isinstance(kind, _NUMBER) for kind in kinds)
    if (function is min or function is max) and len(kinds) > 1 and are_numbers:
        wins = operator.lt if function is min else operator.gt
        return typing.unify_types(*kinds), lambda context, builder, call, values: do_minmax(
            context, builder, call.args, values, wins
        )
    if function is int and len(kinds) == 1 and are_numbers:
        result = kinds[0] if isinstance(kinds[0], Integer) else intp
        return result, lambda context, builder, _, values: context.cast(
            builder, values[0], kinds[0], result
        )
    if function is np.empty or function is np.zeros or function is np.full:
        return _new_array(function, kinds)
    return None


def _new_array(function: Any, kinds: tuple[Any, ...]) -> Shortcut | None:
    """Return the shortcut for a shape, the value of `np.full`, and perhaps a type of number."""
    from numba.core.typing.npydecl import parse_shape
    from numba.np import arrayobj

    is_filled = function is np.full
    match kinds[1 + is_filled :]:
        case [NumberClass() as number]:
            dtype = number.instance_type
        case [] if len(kinds) > is_filled:
            dtype = kinds[1] if is_filled else float64
        case _:
            return None
    dimensions = parse_shape(kinds[0])
    if not dimensions or (is_filled and not isinstance(kinds[1], _NUMBER | Boolean)):
        return None

    def write(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind, shape = arrayobj._parse_empty_args(context, builder, call, values)
        array = arrayobj._empty_nd_impl(context, builder, kind, shape)
        if function is np.zeros:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        elif is_filled:
            value = context.cast(builder, values[1], kinds[1], dtype)
            with cgutils.for_range(builder, array.nitems) as loop:
                place = builder.gep(array.data, [loop.index])
                arrayobj.store_item(context, builder, kind, value, place)
        return array._getvalue()

    return Array(dtype, dimensions, "C"), write

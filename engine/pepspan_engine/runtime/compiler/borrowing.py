"""Borrowing a function's arguments from its caller, which keeps them alive during the call.

Numba would copy each tuple to the stack whenever a field is read, and count a reference to each of
its arrays. For tuples of many arrays that is most of a kernel's code.
"""

from typing import Any

from numba.core import cgutils, ir
from numba.core.callwrapper import PyCallWrapper
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.pythonapi import NativeValue
from numba.core.typed_passes import NativeLowering
from numba.core.types.abstract import Number
from numba.core.types.containers import BaseNamedTuple, BaseTuple
from numba.core.types.npytypes import Array
from numba.core.types.scalars import Boolean


class _BorrowingLower(Lower):  # type: ignore[misc]
    """Reads a variable straight from the arguments, if it only ever names one or a field of one."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self._assigned: dict[str, list[Any]] = {}
        for block in self.blocks.values():
            for statement in block.find_insts(ir.Assign):
                self._assigned.setdefault(statement.target.name, []).append(statement.value)
        # A generator outlives the call that made it.
        names = () if self.generator_info else self._assigned
        self._borrowed = {name: path for name in names if (path := self._path_of(name))}

    def _path_of(self, name: str) -> tuple[int, ...]:
        """Return the number of a variable's argument and those of its fields, or else nothing."""
        values, kind = self._assigned.get(name, ()), self.typeof(name)
        if len(values) != 1 or not isinstance(kind, Array | BaseTuple):
            return ()
        (value,) = values
        if isinstance(value, ir.Arg) and self.typeof(f"arg.{value.name}") == kind:
            return (value.index,)
        if isinstance(value, ir.Var) and self.typeof(value.name) == kind:
            return self._path_of(value.name)
        if isinstance(value, ir.Expr) and value.op == "getattr":
            owner = self.typeof(value.value.name)
            if isinstance(owner, BaseNamedTuple) and value.attr in owner.fields:
                field = owner.fields.index(value.attr)
                if owner[field] == kind and (path := self._path_of(value.value.name)):
                    return (*path, field)
        return ()

    def lower_inst(self, statement: Any) -> None:
        if not (isinstance(statement, ir.Assign) and statement.target.name in self._borrowed):
            super().lower_inst(statement)

    def loadvar(self, name: str) -> Any:
        if name not in self._borrowed:
            return super().loadvar(name)
        argument, *fields = self._borrowed[name]
        value = self.fnargs[argument]
        return self.builder.extract_value(value, fields) if fields else value

    def delvar(self, name: str) -> None:
        if name not in self._borrowed:
            super().delvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class BorrowingLowering(NativeLowering):  # type: ignore[misc]
    """The compiler pass that writes LLVM's intermediate code, with borrowed arguments."""

    _name = "borrowing_lowering"
    lowering_class = _BorrowingLower


class BorrowingWrapper(PyCallWrapper):  # type: ignore[misc]
    """A wrapper for Python that takes no references to arrays, unless the kernel returns one.

    A returned array could be a view of an argument, and must then keep that alive.
    """

    context: Any

    def build_wrapper(self, api: Any, builder: Any, *parameters: Any) -> None:
        result = self.context.data_model_manager[self.fndesc.restype]
        if not result.contains_nrt_meminfo() and all(map(_is_plain, self.fndesc.argtypes)):
            self.context = self.context.subtarget(enable_nrt=False)
            uncounted = self.context.get_python_api(builder)
            api.to_native_value = lambda kind, value: _unboxed(uncounted, kind, value)
        super().build_wrapper(api, builder, *parameters)


def _is_plain(kind: Any) -> bool:
    """Return whether a type is made of arrays and numbers only."""
    if isinstance(kind, BaseTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, Array | Number | Boolean)


def _unboxed(api: Any, kind: Any, value: Any) -> Any:
    """Write the code that reads a Python object, whose type the dispatcher has already checked."""
    context, builder = api.context, api.builder
    if isinstance(kind, BaseTuple):
        parts = [_unboxed(api, each, api.tuple_getitem(value, i)) for i, each in enumerate(kind)]
        failed = cgutils.false_bit
        for part in parts:
            failed = builder.or_(failed, part.is_error)
        return NativeValue(context.make_tuple(builder, kind, [p.value for p in parts]), failed)
    if not isinstance(kind, Array):
        return api.to_native_value(kind, value)
    array = context.make_array(kind)(context, builder)
    status = api.numba_array_adaptor(value, builder.bitcast(array._getpointer(), api.voidptr))
    # What is constant need not be passed from function to function.
    array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
    array.itemsize = array.itemsize.type(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    if kind.layout == "C" and kind.ndim == 1:
        array.nitems = builder.extract_value(array.shape, 0)
        array.strides = cgutils.pack_array(builder, [array.itemsize])
    return NativeValue(array._getvalue(), cgutils.is_not_null(builder, status))

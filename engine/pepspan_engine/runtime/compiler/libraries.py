"""What LLVM does with a kernel's code: tidy each function, link them, and optimise only once."""

from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen

_COMPILED, _WRAPPER = "_ZN", "_ZN7cpython"
"""How the names of numba's functions begin, and those of their wrappers for Python."""


class CalleeLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code, which is then optimised as a whole."""

    def _optimize_functions(self, module: Any) -> None:
        """Turn variables into registers, and drop the reference counts that cancel."""
        module.data_layout = self._codegen._data_layout
        passes, builder = llvm.create_new_function_pass_manager(), self._codegen._pass_builder()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        for function in module.functions:
            if not function.is_declaration:
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelLibrary(CalleeLibrary):
    """A kernel with all that it calls, as machine code that is entered only through its wrapper."""

    def _optimize_final_module(self) -> None:
        own = [
            function.name
            for function in self._final_module.functions
            if function.name.startswith(_COMPILED) and not function.name.startswith(_WRAPPER)
            if not function.is_declaration
        ]
        self._set_linkage(own, "internal")
        self._drop_unused_arguments()
        # LLVM would inline an internal function of any size into its only caller.
        self._set_linkage(own, "linkonce_odr")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
        # These have lost arguments, so their names must go. LLVM's loader would hand even an
        # internal function to any later code of the process that has one of the same name.
        self._set_linkage(own, "private")

    def _drop_unused_arguments(self) -> None:
        """Inline the leaves, and remove the arguments that are constant or never read.

        Numba passes every field of every array in a tuple, which makes hundreds of arguments.
        """
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.add_instruction_combine_pass()
        passes.add_ipsccp_pass()
        passes.add_dead_arg_elimination_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(self._final_module, self._codegen._pass_builder())

    def _set_linkage(self, names: list[str], linkage: str) -> None:
        for function in self._final_module.functions:
            if function.name in names:
                function.linkage = linkage

    def _finalize_final_module(self) -> None:
        codegen.JITCodeLibrary._finalize_final_module(self)

    def serialize_using_object_code(self) -> Any:
        """Return the machine code, and in place of the intermediate code only the wrapper's name.

        Nothing is ever linked to a kernel that was loaded, and that code is slow to read.
        """
        names = (function.name for function in self._final_module.functions)
        stub = f'define void @"{next(n for n in names if n.startswith(_WRAPPER))}"() {{ ret void }}'
        code = self._get_compiled_object(), llvm.parse_assembly(stub).as_bitcode()
        return self.name, "object", code

"""A shorter compilation, which leans on Numba's internals. `compiled` does without it under an untested version.

Numba optimizes each inner function together with all that it calls, and makes machine code of the lot, which nothing
ever runs. Here an inner function stays as LLVM's IR, and only what Python calls is linked, optimized and assembled.
"""

import functools
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_UNUSED_PASSES = {
    *("WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables", "InlineOverloads"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass", "NopythonRewrites"),
}
"""So compiled code may have no closure, comprehension or `with`, and its array expressions are not fused."""
_PLAIN = types.Number, types.Boolean, types.Array, types.UniTuple
_call_type = types.Function.get_call_type


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _InnerLibrary(_Library):
    codegen = SimpleNamespace(set_env=lambda *_: None)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        reached, module = [self], self._final_module.clone()
        for library in reached:
            if isinstance(library, _InnerLibrary):
                reached += [each for each in dict.fromkeys(library._linking_libraries) if each not in reached]
        # Numba's own functions go last, since the linker drops those that nothing calls yet.
        for library in sorted(reached[1:], key=lambda library: not isinstance(library, _InnerLibrary)):
            own = library._final_module if isinstance(library, _InnerLibrary) else library._get_module_for_linking()
            module.link_in(own, preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        return module


class _OuterLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                # Not `internal`: the JIT would link other code to it by name, after LLVM has changed its arguments.
                function.linkage = Linkage.private
        # Numba's first round, a higher level and vector loops all take time, and gain nothing in scalar code.
        if isinstance(made := self._codegen._module_pass_manager(opt=2, loop_vectorize=False), tuple):
            made[0].run(self._final_module, made[1])
        else:  # LLVM's old pass manager.
            super()._optimize_final_module()


@functools.cache
def _size_of(layout: Any, kind: Any) -> Any:
    return kind.get_abi_size(layout)


@functools.cache
def _plain_call_type(function: Any, context: Any, args: tuple[Any, ...]) -> Any:
    return _call_type(function, context, args, {})


def _remembered_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Numba tries dozens of signatures anew for each `+` and `*`."""
    if kws or not all(isinstance(each, _PLAIN) for each in args):
        return _call_type(function, context, args, kws)
    return _plain_call_type(function, context, tuple(args))


class Pipeline(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state, (pipeline,) = self.state, super().define_pipelines()
        kind = _InnerLibrary if state.flags.no_cpython_wrapper else _OuterLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        # Numba asks LLVM for the size of each variable, by parsing a module.
        state.targetctx.get_abi_sizeof = functools.partial(_size_of, state.targetctx.target_data)
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        before, types.Function.get_call_type = types.Function.get_call_type, _remembered_call_type
        try:
            return super().compile_extra(function)
        finally:
            types.Function.get_call_type = before

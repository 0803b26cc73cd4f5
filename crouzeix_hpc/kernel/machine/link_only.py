"""A shortcut through Numba's private compiler classes. `jit` imports it only where it fits."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Each walks through a whole function, for a feature that no helper uses.
_IDLE_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "rewrite_semantic_constants",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_rewrites",
    "annotate_types",
}


def _keep_loops_plain(module: Any) -> None:
    """Keep LLVM from unrolling or vectorizing loops.

    The kernel's loops are short and already packed. Unrolled or vectorized for an unknown count,
    they spend more on getting in and out than they gain.
    """
    one = ir.IntType(32)(1)
    hints = (
        ["llvm.loop.unroll.runtime.disable"],
        ["llvm.loop.vectorize.width", one],
        ["llvm.loop.interleave.count", one],
    )
    nodes = [module.add_metadata(hint) for hint in hints]
    for function in module.functions:
        passed = set()
        for block in function.blocks:
            passed.add(id(block))
            if any(id(target) in passed for target in block.terminator.operands):
                loop = ir.MDValue(module, [], name=str(len(module.metadata)))
                loop.operands = (loop, *nodes)
                block.terminator.set_metadata("llvm.loop", loop)


class LinkOnlyLibrary(JITCodeLibrary):
    """Numba optimizes and assembles a helper again for every caller above it, which triples the
    kernel's compile time. This leaves both to the entry point."""

    def add_ir_module(self, module: Any) -> None:
        _keep_loops_plain(module)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda _name, _environment: None)


class LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = LinkOnlyLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [
            each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES
        ]
        return [pipeline]


def ignore_constants(dispatcher: Any) -> None:
    """Compile an inlined helper once for all constants.

    Numba would do so again for each, but LLVM fills them in when it inlines.
    """
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(types.unliteral, given)), named
    )

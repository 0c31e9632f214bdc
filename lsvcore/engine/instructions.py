"""A few instructions that Numba cannot express, in portable LLVM. None checks its indices."""

from typing import Any

from llvmlite import ir
from numba import types

from lsvcore.engine.jit import intrinsic


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _short_vector_move(width: int, add: bool) -> Any:
    """A compiled target[i : i + width] = source[j : j + width], or +=, as one vector instruction.

    Particles land on cells at random, so these loops cannot be vectorised across particles, and
    Numba does not pack neighbouring scalar operations by itself.
    """

    @intrinsic
    def move(context: Any, target: Any, i: Any, source: Any, j: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            def pointer(kind: Any, array: Any, index: Any) -> Any:
                element = _address(context, builder, kind, array, index)
                return builder.bitcast(element, ir.VectorType(ir.FloatType(), width).as_pointer())

            destination = pointer(target, *arguments[:2])
            value = builder.load(pointer(source, *arguments[2:]), align=4)
            if add:
                value = builder.fadd(value, builder.load(destination, align=4))
            builder.store(value, destination, align=4)

        return types.void(target, types.int64, source, types.int64), generate

    return move


copy_two, copy_four = _short_vector_move(2, add=False), _short_vector_move(4, add=False)
add_four = _short_vector_move(4, add=True)


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start loading array[index] into the cache. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(_address(context, builder, array, *arguments), pointer)
        builder.call(function, [address, word(0), word(2), word(1)])  # Read, into L2, as data.

    return types.void(array, types.int64), generate

"""Eight floats as one value in a kernel, which LLVM maps to whatever vector registers the processor has.

Numba's own vectoriser gives up on loops that read through lists of offsets. The Python bodies below say what
each operation means, and run when compiling is turned off.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from causal_gym._support.arrays import Floats

LANES = 8
_VECTOR, _INT32 = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_vector = _VectorType("causal_gym.vector")
register_model(_VectorType)(lambda manager, own: models.PrimitiveModel(manager, own, _VECTOR))


def load(values: Floats, first: Any) -> Floats:
    """Consecutive values of a contiguous array."""
    return values[first : first + LANES].copy()


def repeated(value: Any) -> Floats:
    """One value in every lane."""
    return np.full(LANES, value)


def multiply_add(left: Floats, right: Floats, total: Floats) -> Floats:
    """Lane by lane, and in one instruction if there is one."""
    return left * right + total


def store(values: Floats, first: Any, vector: Floats, count: Any) -> None:
    """Write the first `count` lanes, or all if there are no more."""
    values[first : first + min(count, LANES)] = vector[:count]


type_callable(load)(lambda _: lambda values, first: _vector)
type_callable(repeated)(lambda _: lambda value: _vector)
type_callable(multiply_add)(lambda _: lambda left, right, total: _vector)
type_callable(store)(lambda _: lambda values, first, vector, count: types.none)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [first]), _VECTOR.as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, value, _INT32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT32, LANES), None))


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(
        builder.module.globals.get(name) or ir.Function(builder.module, kind, name), arguments
    )


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


def _repeated(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _in_every_lane(builder, arguments[0])


def _multiply_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, arguments)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, vector, count = _address(context, builder, signature, arguments), arguments[2], arguments[3]
    numbers = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    wanted = builder.icmp_signed("<", numbers, _in_every_lane(builder, count))
    # Later versions of LLVM translate this form of the call.
    name = f"llvm.masked.store.v{LANES}f64.p0v{LANES}f64"
    _call(builder, name, ir.VoidType(), [vector, address, _INT32(8), wanted])
    return context.get_dummy_value()


lower_builtin(load, types.Array, types.Integer)(_load)
lower_builtin(repeated, types.float64)(_repeated)
lower_builtin(multiply_add, _VectorType, _VectorType, _VectorType)(_multiply_add)
lower_builtin(store, types.Array, types.Integer, _VectorType, types.Integer)(_store)

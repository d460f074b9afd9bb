"""Numbers that hold one value for each of eight load flows, so that a kernel runs them side by side in SIMD.

In a kernel they are real, complex or true-or-false, and mix with plain numbers under the usual operators. An array of
them is [row, lane], or [row, part, lane] if they are complex. No lane's value depends on another's.

The body of each function says in NumPy what it does. Kernels get the vector instructions that `_teach_numba` gives,
since the compiler finds few of them by itself.
"""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np

from ..base.compiled import COMPILES, lean_kernel

LANES, CACHE_LINE = 8, 64
Lanes = Any


def zeros(*shape: int) -> np.ndarray:
    """[*shape, lane], with each set of lanes in one cache line."""
    count = math.prod(shape) * LANES
    flat = np.zeros(count + CACHE_LINE // 8)
    first = -flat.__array_interface__["data"][0] % CACHE_LINE // 8
    return flat[first : first + count].reshape(*shape, LANES)


def get(array: np.ndarray, row: Lanes) -> Lanes:
    """Each lane may have its own row. A flat array has one value for all lanes."""
    row = np.asarray(row, int)
    own = array[row] if array.ndim == 1 else array[row, ..., np.arange(LANES)]
    return own[:, 0] + 1j * own[:, 1] if array.ndim == 3 else own


def put(array: np.ndarray, row: Lanes, value: Lanes) -> None:
    row = np.asarray(row, int)
    if array.ndim == 1:
        array[row] = value
    else:
        parts = np.stack([np.real(value), np.imag(value)], -1) if array.ndim == 3 else value
        array[row, ..., np.arange(LANES)] = parts


def add(array: np.ndarray, row: Lanes, value: Lanes) -> None:
    put(array, row, get(array, row) + value)


def every(value: complex) -> Lanes:
    return np.full(LANES, value)


def lane_numbers() -> Lanes:
    return np.arange(LANES, dtype=float)


def at(value: Lanes, lane: int) -> Any:
    return value[lane]


def some(holds: Lanes) -> bool:
    return bool(np.any(holds))


def where(holds: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(holds, then, otherwise)


def larger(a: Lanes, b: Lanes) -> Lanes:
    return np.where(b > a, b, a)


def smaller(a: Lanes, b: Lanes) -> Lanes:
    return np.where(b < a, b, a)


def rounded_down(value: Lanes) -> Lanes:
    return np.floor(value)


def root(value: Lanes) -> Lanes:
    return np.sqrt(value)


def exp(value: Lanes) -> Lanes:
    return np.exp(value)


def log(value: Lanes) -> Lanes:
    return np.log(value)


def paired(real: Lanes, imag: Lanes) -> Lanes:
    return real + 1j * imag


def conj(value: Lanes) -> Lanes:
    return np.conj(value)


def dot(a: Lanes, b: Lanes) -> Lanes:
    return a.real * b.real + a.imag * b.imag


def squared(value: Lanes) -> Lanes:
    return dot(value, value)


def length(value: Lanes) -> Lanes:
    return np.sqrt(squared(value))


def _teach_numba() -> None:
    from llvmlite import ir
    from numba import extending, types
    from numba.core import cgutils

    class Wide(types.Type):
        def unify(self, context: Any, other: Any) -> Any:
            return widest(self, other) if isinstance(other, (Wide, types.Number)) else None

    class Reals(Wide): ...

    class Phasors(Wide): ...

    class Truths(Wide): ...

    # The compile cache finds a type by its name in this module.
    for kind in (Reals, Phasors, Truths):
        kind.__qualname__, globals()[kind.__name__] = kind.__name__, kind
    reals, phasors, truths = Reals("real lanes"), Phasors("complex lanes"), Truths("boolean lanes")
    vector, models = ir.VectorType(ir.DoubleType(), LANES), extending.models
    extending.register_model(Reals)(lambda manager, kind: models.PrimitiveModel(manager, kind, vector))
    extending.register_model(Truths)(
        lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), LANES))
    )
    extending.register_model(Phasors)(
        lambda manager, kind: models.StructModel(manager, kind, [("real", reals), ("imag", reals)])
    )
    for part in ("real", "imag"):
        extending.make_attribute_wrapper(Phasors, part, part)

    def is_complex(kind: Any) -> bool:
        return isinstance(kind, (Phasors, types.Complex))

    def number(is_wide: bool, has_parts: bool) -> Any:
        return ((types.float64, types.complex128), (reals, phasors))[is_wide][has_parts]

    def widest(*kinds: Any) -> Any:
        if truths in kinds:
            return truths if set(kinds) == {truths} else None
        return number(any(isinstance(one, Wide) for one in kinds), any(map(is_complex, kinds)))

    def real(*kinds: Any) -> Any:
        return number(any(isinstance(one, Wide) for one in kinds), False)

    def index(value: int) -> Any:
        return ir.Constant(ir.IntType(32), value)

    def parts(context: Any, builder: Any, kind: Any, value: Any, is_wide: bool) -> list[Any]:
        """The real part, and the imaginary one if there is one."""
        if not isinstance(kind, Wide):
            value = context.cast(builder, value, kind, number(False, is_complex(kind)))
        own = [builder.extract_value(value, part) for part in (0, 1)] if is_complex(kind) else [value]
        if is_wide and not isinstance(kind, Wide):
            first, empty = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None), ir.Constant(vector, None)
            own = [builder.shuffle_vector(builder.insert_element(empty, one, index(0)), empty, first) for one in own]
        return own

    def both(own: list[Any]) -> list[Any]:
        return [*own, ir.Constant(own[0].type, None)][:2]

    def joined(builder: Any, kind: Any, own: list[Any]) -> Any:
        return cgutils.make_anonymous_struct(builder, both(own)) if is_complex(kind) else own[0]

    def declare(function: Any, count: int, result: Any, lower: Any, *forms: tuple[Any, ...]) -> None:
        typers = lambda: result(), lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c)
        extending.type_callable(function)(lambda context: typers[count])
        for form in forms or [(types.Any,) * count]:
            extending.lower_builtin(function, *form)(lower)

    def define(function: Any, count: int, result: Any, emit: Any) -> None:
        """`emit` turns the parts of the arguments into those of the result. What is not ours needs lanes to apply."""

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            is_wide = any(isinstance(one, Wide) for one in (*signature.args, signature.return_type))
            own = [parts(context, builder, kind, value, is_wide) for kind, value in zip(signature.args, values)]
            return joined(builder, signature.return_type, emit(builder, *own))

        def applies(*kinds: Any) -> Any:
            is_numeric = all(isinstance(one, (Wide, types.Number)) for one in kinds)
            return result(*kinds) if is_numeric and (is_ours or any(isinstance(one, Wide) for one in kinds)) else None

        is_ours = getattr(function, "__module__", None) == __name__
        forms = [] if is_ours else [(Wide,)] if count == 1 else [(Wide, types.Any), (types.Number, Wide)]
        declare(function, count, applies, lower, *forms)

    def minus(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        return [*map(builder.fsub, a, b), *a[len(b) :], *map(builder.fneg, b[len(a) :])]

    def plus(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        return [*map(builder.fadd, a, b), *a[len(b) :], *b[len(a) :]]

    def times(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        each = [builder.fmul(one, other) for one in a for other in b]
        return each if len(each) < 4 else [builder.fsub(each[0], each[3]), builder.fadd(each[1], each[2])]

    def inner(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        each = list(map(builder.fmul, a, b))
        return each if len(each) == 1 else [builder.fadd(*each)]

    def call(builder: Any, name: str, value: Any) -> list[Any]:
        name = f"llvm.{name}.{f'v{LANES}' * (value.type == vector)}f64"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(value.type, [value.type]), name)
        return [builder.call(function, [value])]

    def chosen(builder: Any, holds: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        pairs = zip(a, b) if len(a) == len(b) else zip(both(a), both(b))
        return [builder.select(holds[0], one, other) for one, other in pairs]

    def compared(sign: str) -> Any:
        return lambda builder, a, b: [builder.fcmp_ordered(sign, a[0], b[0])]

    for name, emit in {
        "add": plus,
        "sub": minus,
        "mul": times,
        "and_": lambda builder, a, b: [builder.and_(a[0], b[0])],
        "or_": lambda builder, a, b: [builder.or_(a[0], b[0])],
    }.items():
        for own in (name, "i" + name.rstrip("_")):
            define(getattr(operator, own), 2, widest, emit)
    define(operator.truediv, 2, lambda a, b: None if is_complex(b) else widest(a, b), lambda builder, a, b: [
        builder.fdiv(one, b[0]) for one in a
    ])  # fmt: skip
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        define(getattr(operator, name), 2, lambda a, b: truths if widest(a, b) == reals else None, compared(sign))
    define(operator.neg, 1, widest, lambda builder, a: list(map(builder.fneg, a)))
    define(operator.invert, 1, widest, lambda builder, a: [builder.not_(a[0])])
    for function, name in ((root, "sqrt"), (exp, "exp"), (log, "log"), (rounded_down, "floor"), (abs, "fabs")):
        define(
            function,
            1,
            lambda a: None if is_complex(a) else real(a),
            lambda builder, a, name=name: call(builder, name, *a),
        )
    define(every, 1, lambda a: widest(a, reals), lambda builder, a: a)
    define(lane_numbers, 0, lambda: reals, lambda builder: [ir.Constant(vector, list(map(float, range(LANES))))])
    define(where, 3, lambda holds, a, b: truths if a == truths else widest(a, b, reals), chosen)
    for pick, sign in ((larger, ">"), (smaller, "<")):
        define(pick, 2, real, lambda builder, a, b, sign=sign: chosen(builder, compared(sign)(builder, b, a), b, a))
    define(paired, 2, lambda a, b: widest(a, b, types.complex128), lambda builder, a, b: a + b)
    define(conj, 1, widest, lambda builder, a: [a[0], *map(builder.fneg, a[1:])])
    define(dot, 2, real, inner)
    define(squared, 1, real, lambda builder, a: inner(builder, a, a))
    define(length, 1, real, lambda builder, a: call(builder, "sqrt", *inner(builder, a, a)))

    def any_lane(builder: Any, holds: list[Any]) -> list[Any]:
        return [cgutils.is_not_null(builder, builder.bitcast(holds[0], ir.IntType(LANES)))]

    define(some, 1, lambda holds: types.boolean if holds == truths else None, any_lane)

    def lower_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own = parts(context, builder, signature.args[0], values[0], True)
        return joined(builder, signature.return_type, [builder.extract_element(one, values[1]) for one in own])

    def of_one_lane(kind: Any, lane: Any) -> Any:
        return types.boolean if kind == truths else number(False, is_complex(kind)) if isinstance(kind, Wide) else None

    declare(at, 2, of_one_lane, lower_at)

    def lower_cast(context: Any, builder: Any, kind: Any, wanted: Any, value: Any) -> Any:
        return joined(builder, wanted, parts(context, builder, kind, value, True))

    for kind in (types.Number, Reals):
        extending.lower_cast(kind, Wide)(lower_cast)

    def item(array: Any, row: Any) -> Any:
        if (
            not isinstance(array, types.Array)
            or array.layout != "C"
            or (array.ndim > 1 and array.dtype != types.float64)
        ):
            return None
        return number(array.ndim > 1 or row == reals, array.ndim == 3 or is_complex(array.dtype))

    def places(context: Any, builder: Any, kinds: Any, values: Any) -> list[list[Any]]:
        """[part, piece] of pointers. A piece is one lane where each has its own row, and else all of them."""
        array, data = kinds[0], context.make_array(kinds[0])(context, builder, values[0]).data
        whole = context.get_value_type(types.intp)
        if kinds[1] == reals:
            rows = [builder.fptosi(builder.extract_element(values[1], index(lane)), whole) for lane in range(LANES)]
        else:
            rows = [context.cast(builder, values[1], kinds[1], types.intp)]
        if array.ndim == 1:
            own = [builder.gep(data, [row]) for row in rows]
            if is_complex(array.dtype):
                return [[builder.gep(one, [index(0), index(part)]) for one in own] for part in (0, 1)]
            return [own]
        starts = [builder.gep(data, [builder.mul(row, whole(LANES * (array.ndim - 1)))]) for row in rows]
        found = [
            [builder.gep(one, [whole(part * LANES + lane)]) for lane, one in enumerate(starts)]
            for part in range(array.ndim - 1)
        ]
        return found if len(rows) > 1 else [[builder.bitcast(own[0], vector.as_pointer())] for own in found]

    def loaded(context: Any, builder: Any, array: Any, pieces: list[Any]) -> Any:
        if array.ndim > 1 or is_complex(array.dtype):
            own = [builder.load(one, align=8) for one in pieces]
        else:
            own = [context.cast(builder, builder.load(one), array.dtype, types.float64) for one in pieces]
        value = ir.Constant(vector, None)
        for lane, one in enumerate(own if len(own) > 1 else ()):
            value = builder.insert_element(value, one, index(lane))
        return value if len(own) > 1 else own[0]

    def lower_get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own = [
            loaded(context, builder, signature.args[0], one) for one in places(context, builder, signature.args, values)
        ]
        return joined(builder, signature.return_type, own)

    def storing(adds: bool) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            array, pointers = signature.args[0], places(context, builder, signature.args, values)
            own = both(parts(context, builder, signature.args[2], values[2], array.ndim > 1))
            if adds:
                own = [builder.fadd(loaded(context, builder, array, one), more) for one, more in zip(pointers, own)]
            for pieces, value in zip(pointers, own):
                for lane, one in enumerate(pieces):
                    builder.store(builder.extract_element(value, index(lane)) if len(pieces) > 1 else value, one, 8)
            return context.get_dummy_value()

        return lower

    def fits(array: Any, row: Any, value: Any) -> Any:
        kind = item(array, row)
        is_stored = kind is not None and (array.ndim > 1 or (row != reals and array.dtype == kind))
        return types.none if is_stored and widest(kind, value) == kind else None

    declare(get, 2, item, lower_get)
    declare(put, 3, fits, storing(False))
    declare(add, 3, fits, storing(True))


if COMPILES:
    _teach_numba()


@lean_kernel
def how_many(holds: Lanes) -> int:
    count = 0
    for lane in range(LANES):
        count += at(holds, lane)
    return count


@lean_kernel
def clear(array: np.ndarray) -> None:
    for row in range(len(array)):
        put(array, row, 0.0)


@lean_kernel
def spread(array: np.ndarray, values: np.ndarray) -> None:
    """The same values in every lane."""
    for row in range(len(array)):
        put(array, row, values[row])


@lean_kernel
def blend(into: np.ndarray, start: np.ndarray, other: np.ndarray, share: Lanes) -> None:
    for row in range(len(into)):
        own = get(start, row)
        put(into, row, own + share * (get(other, row) - own))


@lean_kernel
def take_lane(values: np.ndarray, array: np.ndarray, lane: int) -> None:
    for row in range(len(values)):
        values[row] = complex(array[row, 0, lane], array[row, 1, lane])


@lean_kernel
def set_lane(array: np.ndarray, lane: int, values: np.ndarray) -> None:
    for row in range(len(values)):
        array[row, 0, lane], array[row, 1, lane] = values[row].real, values[row].imag

"""SIMD values for Numba: each holds one number, vector or matrix for each of eight orbits.

Each orbit occupies one "lane". The kernel reads like scalar code, yet every operation is a vector instruction.
No operation mixes lanes, which is why an orbit's result cannot depend on its neighbours.

``+ - * /`` work as in NumPy, with plain floats and `Lanes` broadcasting. ``matrix @ vector`` is the product,
comparisons give a `Mask`, and ``& | ~`` combine masks. This module holds no physics.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8

# These aliases are only for annotations, since the values exist only in compiled code.
Lanes: TypeAlias = Any
Vector: TypeAlias = Any
Matrix: TypeAlias = Any
Mask: TypeAlias = Any
Stack: TypeAlias = Any  # a small array on the stack, from `new_lanes`, `new_vectors` or `new_matrices`

intrinsic: Any = extending.intrinsic  # callers leave out its first argument, which a type checker cannot know

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INT32 = ir.IntType(32)


class _Simd(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"Simd{size}")


class _MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__("Mask")


_LANES, _VECTOR, _MATRIX, _MASK = _Simd(1), _Simd(3), _Simd(9), _MaskType()


@register_model(_Simd)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Simd) -> None:
        super().__init__(manager, kind, ir.ArrayType(_DOUBLES, kind.size))


@register_model(_MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _MaskType) -> None:
        super().__init__(manager, kind, _BITS)


def _splat(builder: Any, number: Any) -> Any:
    """Emit code that copies one number to all lanes."""
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return a SIMD value or a number as a list of LLVM registers, one per component. Return anything else as it is."""
    if isinstance(kind, _Simd):
        return getattr(value, "registers", None) or [builder.extract_value(value, i) for i in range(kind.size)]
    if isinstance(kind, types.Number):
        return [_splat(builder, context.cast(builder, value, kind, types.float64))]
    return value


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `emit`, which works on lists of registers, as a code generator that Numba can call."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_unpack(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        result = emit(builder, *parts)
        if not isinstance(result, list):
            return result
        packed = cgutils.pack_array(builder, result)
        packed.registers = result  # lets `_sum` see that a term is a product, and fuse the two
        return packed

    return lower


def _widest(*kinds: Any) -> _Simd:
    return _Simd(max(getattr(kind, "size", 1) for kind in kinds))


def _each(operation: Callable[..., Any], *parts: list[Any]) -> list[Any]:
    """Apply an operation component by component, broadcasting any argument that has only one."""
    return [operation(*(part[i % len(part)] for part in parts)) for i in range(max(map(len, parts)))]


def _call(builder: Any, name: str, *registers: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(registers))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), registers)


@cache
def _has_fma() -> bool:
    """Return whether the processor has a fused multiply-add. Among Numba's targets, only old or virtual x86 lack it."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    return not triple.startswith("x86") or "+fma" in features.split(",")


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Emit a b + c, as a fused multiply-add if the processor has one.

    Otherwise the product and the sum are rounded separately, since a library's exact version is 700 times slower.
    """
    return _call(builder, "fma", a, b, c) if _has_fma() else builder.fadd(builder.fmul(a, b), c)


def _dot(builder: Any, a: list[Any], b: list[Any]) -> Any:
    total = builder.fmul(a[0], b[0])
    return _fma(builder, a[2], b[2], _fma(builder, a[1], b[1], total))


def _binary(symbols: list[Any], family: type, result: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Register binary operators with Numba for a family of types. `result` gives the type, and `emit` the code."""

    def typer(context: Any) -> Callable[..., Any]:
        return lambda a, b: result(a, b) if isinstance(a, family) or isinstance(b, family) else None

    for symbol in symbols:
        type_callable(symbol)(typer)
        for pair in ((family, family), (family, types.Number), (types.Number, family)):
            lower_builtin(symbol, *pair)(_lowering(emit))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: _each(getattr(builder, name), a, b)


def _sum(sign: int) -> Callable[..., Any]:
    """Return a code generator for a ± b, which uses a fused multiply-add if a or b is a product.

    LLVM could fuse by itself, but it would choose differently in fresh and in cached code, and on other processors. The
    rounding would then differ too.
    """

    def emit(builder: Any, a: Any, b: Any) -> Any:
        def signed(value: Any) -> Any:
            return value if sign > 0 else builder.fneg(value)

        if getattr(b, "opname", "") == "fmul":
            return _fma(builder, signed(b.operands[0]), b.operands[1], a)
        if getattr(a, "opname", "") == "fmul":
            return _fma(builder, a.operands[0], a.operands[1], signed(b))
        return builder.fadd(a, signed(b))

    return lambda builder, a, b: _each(lambda x, y: emit(builder, x, y), a, b)


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(relation, a[0], b[0])


def _product(builder: Any, matrix: list[Any], vector: list[Any]) -> list[Any]:
    return [_dot(builder, matrix[row : row + 3], vector) for row in (0, 3, 6)]


_binary([operator.add, operator.iadd], _Simd, _widest, _sum(1))
_binary([operator.sub, operator.isub], _Simd, _widest, _sum(-1))
_binary([operator.mul, operator.imul], _Simd, _widest, _arithmetic("fmul"))
_binary([operator.truediv], _Simd, _widest, _arithmetic("fdiv"))
_binary([operator.pow], _Simd, _widest, lambda builder, a, b: [_call(builder, "pow", a[0], b[0])])
_binary([operator.matmul], _Simd, lambda a, b: _VECTOR, _product)
for _symbol, _relation in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _binary([_symbol], _Simd, lambda a, b: _MASK, _comparison(_relation))
_binary([operator.and_, operator.iand], _MaskType, lambda a, b: _MASK, lambda builder, a, b: builder.and_(a, b))
_binary([operator.or_, operator.ior], _MaskType, lambda a, b: _MASK, lambda builder, a, b: builder.or_(a, b))
type_callable(operator.invert)(lambda context: lambda a: _MASK if a == _MASK else None)
lower_builtin(operator.invert, _MaskType)(_lowering(lambda builder, a: builder.not_(a)))


def _function(result: Any, emit: Callable[..., Any]) -> Any:
    """Define a Numba intrinsic of one to three SIMD values or numbers, whose code `emit` generates.

    `result` is its return type, or None for the type of its widest argument.
    """

    def define(*kinds: Any) -> Any:
        return (result or _widest(*kinds))(*kinds), _lowering(emit)

    by_count = (lambda _, a: define(a), lambda _, a, b: define(a, b), lambda _, a, b, c: define(a, b, c))
    return intrinsic(by_count[emit.__code__.co_argcount - 2])


def _cross(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    pairs = ((1, 2), (2, 0), (0, 1))
    return [_fma(builder, a[i], b[j], builder.fneg(builder.fmul(a[j], b[i]))) for i, j in pairs]


def _dyad(builder: Any, scale: list[Any], a: list[Any]) -> list[Any]:
    scaled = [builder.fmul(scale[0], part) for part in a]
    return [builder.fmul(scaled[min(i, j)], a[max(i, j)]) for i in range(3) for j in range(3)]


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


lanes = _function(_LANES, lambda builder, number: number)
vector = _function(_VECTOR, lambda builder, x, y, z: x + y + z)
sqrt = _function(_LANES, lambda builder, a: [_call(builder, "sqrt", a[0])])
dot = _function(_LANES, lambda builder, a, b: [_dot(builder, a, b)])
cross = _function(_VECTOR, _cross)
outer = _function(_MATRIX, lambda builder, a, b: [builder.fmul(x, y) for x in a for y in b])
dyad = _function(_MATRIX, _dyad)  # dyad(s, a) = s a aᵀ, at the cost of its six distinct entries
# The entries off the diagonal are -0.0: adding that never changes a number, so the compiler may drop the addition.
diagonal = _function(_MATRIX, lambda builder, a: [a[0] if i % 4 == 0 else _DOUBLES([-0.0] * WIDTH) for i in range(9)])
where = _function(None, lambda builder, mask, a, b: _each(lambda x, y: builder.select(mask, x, y), a, b))
bits = _function(types.int64, _bits)  # bit i is lane i of a mask, so zero means "no lane"


def _allocator(kind: _Simd) -> Any:
    """Return an intrinsic that allocates an array of this SIMD type on the stack. The length must be a constant."""

    @intrinsic(prefer_literal=True)
    def allocate(_: Any, count: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            with builder.goto_entry_block():
                memory = builder.alloca(ir.ArrayType(context.get_value_type(kind), count.literal_value))
            return builder.bitcast(memory, context.get_value_type(signature.return_type))

        return (types.CPointer(kind)(count), emit) if isinstance(count, types.IntegerLiteral) else None

    return allocate


new_lanes, new_vectors, new_matrices = _allocator(_LANES), _allocator(_VECTOR), _allocator(_MATRIX)


@intrinsic
def spread(_: Any, stack: Any, index: Any, lane: Any) -> Any:
    """Return one lane of ``stack[index]``, copied to all lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(
            builder.bitcast(builder.gep(values[0], [values[1]]), ir.DoubleType().as_pointer()), [values[2]]
        )
        numbers = [builder.load(builder.gep(first, [_INT32(WIDTH * i)])) for i in range(stack.dtype.size)]
        return cgutils.pack_array(builder, [_splat(builder, number) for number in numbers])

    return stack.dtype(stack, types.intp, types.intp), emit


@intrinsic
def lane_of(_: Any, value: Any, part: Any, lane: Any) -> Any:
    """Return the number in one lane of component `part` of a SIMD value."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = builder.bitcast(cgutils.alloca_once_value(builder, values[0]), ir.DoubleType().as_pointer())
        return builder.load(
            builder.gep(memory, [builder.add(builder.mul(values[1], values[1].type(WIDTH)), values[2])])
        )

    return types.float64(value, types.intp, types.intp), emit


def _addresses(context: Any, builder: Any, signature: Any, values: Any, size: int) -> list[list[Any]]:
    """Return the addresses of ``table[members[lane], column + part]``, indexed by part and then by lane."""
    table, members = (context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1))
    row_size = builder.extract_value(table.shape, 1)
    rows = [builder.load(builder.gep(members.data, [_INT32(lane)])) for lane in range(WIDTH)]
    starts = [builder.gep(table.data, [builder.add(builder.mul(row, row_size), values[2])]) for row in rows]
    return [[builder.gep(start, [_INT32(part)]) for start in starts] for part in range(size)]


def _gatherer(kind: _Simd) -> Any:
    @intrinsic
    def gather(_: Any, table: Any, members: Any, column: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = []
            for addresses in _addresses(context, builder, signature, values, kind.size):
                parts.append(_DOUBLES(ir.Undefined))
                for lane, address in enumerate(addresses):
                    parts[-1] = builder.insert_element(parts[-1], builder.load(address), _INT32(lane))
            return cgutils.pack_array(builder, parts)

        return kind(table, members, types.intp), emit

    return gather


# gather_*(table, members, column) reads from the rows `members` of a C-contiguous table, one row to a lane.
gather_lanes, gather_vector = _gatherer(_LANES), _gatherer(_VECTOR)


@intrinsic
def scatter(_: Any, table: Any, members: Any, column: Any, value: Any) -> Any:
    """Write each lane of `value` to the row ``members[lane]`` of a table, from `column` on. This reverses a gather."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for part, addresses in enumerate(_addresses(context, builder, signature, values, value.size)):
            for lane, address in enumerate(addresses):
                builder.store(builder.extract_element(builder.extract_value(values[3], part), _INT32(lane)), address)
        return context.get_dummy_value()

    return types.void(table, members, types.intp, value), emit


@intrinsic
def load(_: Any, numbers: Any) -> Any:
    """Return the first eight numbers of a contiguous array, one in each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(numbers)(context, builder, values[0]).data
        return cgutils.pack_array(builder, [builder.load(builder.bitcast(data, _DOUBLES.as_pointer()), align=8)])

    return _LANES(numbers), emit

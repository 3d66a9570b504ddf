"""Named state that Python and compiled code share by reference.

numba copies a named tuple field by field at every call, cannot assign to its scalars, and
compiles again for each new tuple class. A `Struct` is one pointer to a row of 64-bit words: a
scalar or a nested struct takes one word, and an array its address followed by its shape.
"""

from typing import Annotated, Any, ClassVar, TypeAlias, dataclass_transform, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

Floats: TypeAlias = Annotated[np.ndarray, types.float64[::1]]
Floats2D: TypeAlias = Annotated[np.ndarray, types.float64[:, ::1]]
Floats3D: TypeAlias = Annotated[np.ndarray, types.float64[:, :, ::1]]
Ints: TypeAlias = Annotated[np.ndarray, types.int64[::1]]
Ints2D: TypeAlias = Annotated[np.ndarray, types.int64[:, ::1]]
SmallInts: TypeAlias = Annotated[np.ndarray, types.int32[::1]]
SmallInts2D: TypeAlias = Annotated[np.ndarray, types.int32[:, ::1]]
Labels2D: TypeAlias = Annotated[np.ndarray, types.int16[:, ::1]]

_WORD = ir.IntType(64)
_POINTER = ir.IntType(8).as_pointer()


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(name)


@dataclass_transform(kw_only_default=True)
class Struct:
    """Base of shared state. Fields are annotated `int`, `float`, an array alias or a `Struct`.

    Scalars default to zero, and either side may assign to them. Compiled code may write into an
    array but not replace it. A subclass can stand wherever its base is expected.
    """

    _numba_type_: ClassVar[Any]
    _n_words: ClassVar[int]

    def __init_subclass__(cls) -> None:
        fields, offset = {}, 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if name.startswith("_"):
                continue
            if hint in (int, float):
                kind = types.int64 if hint is int else types.float64
                setattr(cls, name, _Scalar(offset, hint))
            else:
                kind = getattr(hint, "_numba_type_", None) or hint.__metadata__[0]
            fields[name] = (kind, offset)
            offset += 1 + getattr(kind, "ndim", 0)
        cls._numba_type_ = _StructType(f"{cls.__module__}.{cls.__name__}", fields)
        cls._n_words = offset

    def __init__(self, **values: Any) -> None:
        self._words = np.zeros(self._n_words, np.int64)
        self.address = self._words.ctypes.data
        for name, (kind, offset) in self._numba_type_.fields.items():
            value = values.pop(name, 0) if isinstance(kind, types.Number) else values.pop(name)
            if isinstance(kind, types.Array):
                value = np.ascontiguousarray(value, dtype=str(kind.dtype))
                self._words[offset : offset + 1 + kind.ndim] = value.ctypes.data, *value.shape
            elif isinstance(kind, _StructType):
                self._words[offset] = value.address
            setattr(self, name, value)  # Also keeps alive what the words point to.
        if values:
            raise TypeError(f"{type(self).__name__} has no field {', '.join(values)}.")

    def __reduce__(self) -> Any:
        raise TypeError("A Struct holds addresses, which mean nothing to another process.")


class _Scalar:
    def __init__(self, offset: int, kind: type) -> None:
        self.offset, self.dtype = offset, np.int64 if kind is int else np.float64

    def __get__(self, struct: Struct | None, owner: type) -> Any:
        return self if struct is None else struct._words.view(self.dtype)[self.offset].item()

    def __set__(self, struct: Struct, value: float) -> None:
        struct._words.view(self.dtype)[self.offset] = value


register_model(_StructType)(models.OpaqueModel)


@unbox(_StructType)
def _unbox(struct_type: Any, struct: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(struct, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct_type: Any, name: str) -> Any:
        return struct_type.fields[name][0] if name in struct_type.fields else None


def _word(builder: Any, struct: Any, offset: int, kind: Any) -> Any:
    word = builder.gep(builder.bitcast(struct, _WORD.as_pointer()), [_WORD(offset)])
    return builder.bitcast(word, kind.as_pointer())


@lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, struct_type: Any, struct: Any, name: str) -> Any:
    def load_fixed(offset: int, kind: Any) -> Any:
        value = builder.load(_word(builder, struct, offset, kind))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    kind, offset = struct_type.fields[name]
    if isinstance(kind, _StructType):
        return load_fixed(offset, _POINTER)
    if not isinstance(kind, types.Array):
        return builder.load(_word(builder, struct, offset, context.get_value_type(kind)))
    item = context.get_data_type(kind.dtype)
    shape = [load_fixed(offset + 1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = load_fixed(offset, item.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, offset = signature.args[0].fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"Compiled code cannot replace the field {name!r}.")
    value = context.cast(builder, args[1], signature.args[1], kind)
    builder.store(value, _word(builder, args[0], offset, value.type))


@intrinsic
def call(typing_context: Any, address: Any, argument: Any) -> Any:
    """In compiled code, call the C function `double (*)(void *)` at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = ir.FunctionType(ir.DoubleType(), [_POINTER])
        function = builder.inttoptr(args[0], function_type.as_pointer())
        pointer = builder.inttoptr(args[1], _POINTER) if args[1].type == _WORD else args[1]
        return builder.call(function, [pointer])

    return types.float64(types.int64, argument), generate


@intrinsic
def struct_at(typing_context: Any, address: Any, like: Any) -> Any:
    """In compiled code, the struct at an address, which is of the same class as `like`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], _POINTER)

    return like(types.int64, like), generate

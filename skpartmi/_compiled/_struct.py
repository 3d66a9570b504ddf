"""Named state that Python and compiled code share by reference.

numba copies a named tuple field by field at every call, cannot assign to its scalars, and
compiles again for each new tuple class. A `Struct` is one pointer to a row of 64-bit words: a
scalar or a nested struct takes one word, and an array its address followed by its shape.
"""

import hashlib
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar, dataclass_transform, get_type_hints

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
Bytes2D: TypeAlias = Annotated[np.ndarray, types.uint8[:, ::1]]
Labels: TypeAlias = Annotated[np.ndarray, types.int16[::1]]
Labels2D: TypeAlias = Annotated[np.ndarray, types.int16[:, ::1]]

_Array = TypeVar("_Array")
#: For an array whose owner will read what compiled code wrote: it is refused rather than copied.
Shared: TypeAlias = Annotated[_Array, "shared"]
#: Given as a list of structs, which are kept alive, and held as an array of their addresses.
Addresses: TypeAlias = Annotated[Any, types.int64[::1], "addresses"]

_WORD = ir.IntType(64)
_POINTER = ir.IntType(8).as_pointer()


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(name)


@dataclass_transform(kw_only_default=True)
class Struct:
    """Base of shared state. Fields are annotated `int`, `float`, an array alias or a `Struct`.

    Scalars default to zero, and either side may assign to them. Arrays and nested structs are kept
    alive, and can be written into but not replaced. An array of another type or order is converted,
    so read it back through the struct, or declare it `Shared`. A subclass can stand wherever its
    base is expected.
    """

    _numba_type_: ClassVar[Any]
    _hints: ClassVar[dict[str, Any]]
    _n_words: ClassVar[int]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls._hints = {name: hint for name, hint in hints.items() if not name.startswith("_")}
        fields, offset = {}, 0
        for name, hint in cls._hints.items():
            kind: Any
            if hint in (int, float):
                kind = types.int64 if hint is int else types.float64
                setattr(cls, name, _Scalar(offset, hint))
            else:
                kind = getattr(hint, "_numba_type_", None) or hint.__metadata__[0]
            fields[name] = (kind, offset)
            offset += 1 + getattr(kind, "ndim", 0)
        # Types are compared by name, in the disk cache too, so the name tells layouts apart.
        layout = hashlib.sha256(str(fields).encode()).hexdigest()[:12]
        cls._numba_type_ = _StructType(f"{cls.__name__}_{layout}", fields)
        cls._n_words = offset

    def __init__(self, **values: Any) -> None:
        if unknown := values.keys() - self._hints.keys():
            raise TypeError(f"{type(self).__name__} has no field {', '.join(sorted(unknown))}.")
        self._words = np.zeros(self._n_words, np.int64)
        self._held: dict[str, list[Any]] = {}
        self.address = self._words.ctypes.data
        for name, (kind, offset) in self._numba_type_.fields.items():
            if isinstance(kind, types.Number):
                setattr(self, name, values.get(name, 0))
                continue
            if name not in values:
                raise TypeError(f"{type(self).__name__} needs the field {name}.")
            if isinstance(kind, types.Array):
                value: Any = self._checked_array(name, kind, values[name])
                self._words[offset : offset + 1 + kind.ndim] = value.ctypes.data, *value.shape
            else:
                value = self._checked_struct(name, values[name])
                self._words[offset] = value.address
            vars(self)[name] = value

    def held(self, name: str) -> list[Any]:
        """The structs behind a field of `Addresses`, in the order that they were given."""
        return self._held[name]

    def _checked_struct(self, name: str, given: Any) -> "Struct":
        if not isinstance(given, self._hints[name]):
            raise TypeError(f"{type(self).__name__}.{name} must be a {self._hints[name].__name__}.")
        return given

    def _checked_array(self, name: str, kind: Any, given: Any) -> np.ndarray:
        notes = self._hints[name].__metadata__[1:]
        if "addresses" in notes:
            self._held[name] = [*given]
            given = [struct.address for struct in given]
        array = np.ascontiguousarray(given, dtype=kind.dtype.name)
        is_same = isinstance(given, np.ndarray) and array.ctypes.data == given.ctypes.data
        if "shared" in notes:
            fits = is_same and array.flags.writeable
        else:
            fits = is_same or array.dtype.kind == "f" or np.array_equal(array, given)
        if not fits or array.ndim != kind.ndim:
            layout = "be a writable, C-ordered" if "shared" in notes else "convert exactly to a"
            raise TypeError(
                f"{type(self).__name__}.{name} must {layout} {kind.ndim}-D array of {kind.dtype}."
            )
        return array

    def __setattr__(self, name: str, value: Any) -> None:
        self._refuse_to_release(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse_to_release(name)
        super().__delattr__(name)

    def _refuse_to_release(self, name: str) -> None:
        if self._hints.get(name, int) not in (int, float):
            raise AttributeError(
                f"Compiled code points to {type(self).__name__}.{name}, so it cannot be replaced. "
                "Write into it, or build a new struct."
            )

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
    strides = [_WORD(kind.dtype.bitwidth // 8)]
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

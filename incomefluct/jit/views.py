"""How a compiled kernel sees an array: a pointer and a shape, indexed in C order.

numba's own array carries strides, an owner and a reference count through every call, and tests
each index for being negative. Without them a kernel compiles several times faster, and runs
faster too. A view has `shape`, `len`, indexing by ints, and rows.
"""

import operator
from typing import Any

from numba import extending, types
from numba.extending import lower_builtin, models, type_callable


class View(types.Type):  # type: ignore[misc]
    """numba's type for an array inside a kernel."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"View({dtype}, {ndim})")

    def item(self, index: Any) -> Any:
        """Returns the type of view[index], or None if the view cannot be indexed so."""
        parts = index.types if isinstance(index, types.BaseTuple) else [index]
        if len(parts) > self.ndim or not all(isinstance(part, types.Integer) for part in parts):
            return None
        return self.dtype if len(parts) == self.ndim else View(self.dtype, self.ndim - len(parts))


@extending.register_model(View)
class _Layout(models.StructModel):  # type: ignore[misc]
    """The layout of a view in memory: a pointer, and then the shape."""

    def __init__(self, manager: Any, view: View) -> None:
        shape = types.UniTuple(types.int64, view.ndim)
        super().__init__(manager, view, [("data", types.CPointer(view.dtype)), ("shape", shape)])


extending.make_attribute_wrapper(View, "shape", "shape")


@type_callable(len)  # type: ignore[untyped-decorator]
def _type_len(_: Any) -> Any:
    return lambda array: types.int64 if isinstance(array, View) else None


@type_callable(operator.getitem)  # type: ignore[untyped-decorator]
def _type_get(_: Any) -> Any:
    return lambda array, index: array.item(index) if isinstance(array, View) else None


@type_callable(operator.setitem)  # type: ignore[untyped-decorator]
def _type_set(_: Any) -> Any:
    def typer(array: Any, index: Any, value: Any) -> Any:
        is_element = isinstance(array, View) and array.item(index) == array.dtype
        return types.none(array, index, array.dtype) if is_element else None

    return typer


@lower_builtin(len, View)  # type: ignore[untyped-decorator]
def _len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], [1, 0])


@lower_builtin(operator.getitem, View, types.Any)  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emits the code for view[index], which is an element or a view of fewer axes."""
    address, rest = _address(context, builder, signature, args)
    if not rest:
        return builder.load(address)
    shape = context.make_tuple(builder, types.UniTuple(types.int64, len(rest)), rest)
    return context.make_tuple(builder, signature.return_type, [address, shape])


@lower_builtin(operator.setitem, View, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emits the code for view[index] = value."""
    builder.store(args[2], _address(context, builder, signature, args)[0])
    return context.get_dummy_value()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """Returns where view[index] starts, and the sizes of the axes that the index leaves."""
    (kind, index_kind, *_), (array, index, *_) = signature.args, args
    parts = [(index, index_kind)]
    if isinstance(index_kind, types.BaseTuple):
        parts = [(builder.extract_value(index, i), part) for i, part in enumerate(index_kind)]
    sizes = [builder.extract_value(array, [1, axis]) for axis in range(kind.ndim)]
    offset = context.get_constant(types.int64, 0)
    for axis, size in enumerate(sizes):
        offset = builder.mul(offset, size, flags=["nsw"])
        if axis < len(parts):
            step = context.cast(builder, *parts[axis], types.int64)
            offset = builder.add(offset, step, flags=["nsw"])
    address = builder.gep(builder.extract_value(array, 0), [offset], inbounds=True)
    return address, sizes[len(parts) :]

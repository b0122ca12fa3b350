"""Arrays whose references are not counted."""

from typing import Any

from tailcap.numerics.jit import intrinsic


def _borrowed(_context: Any, kind: Any) -> Any:
    """The same array, or nested tuple of arrays, for as long as somebody else keeps it alive, as a caller does.

    Numba counts each array that a loop takes from a tuple, slices or passes on, at the cost of an atomic instruction.
    """
    from numba import types

    def without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        for place, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            inner = without_owner(context, builder, member, builder.extract_value(value, place))
            value = builder.insert_value(value, inner, place)
        return value

    return kind(kind), lambda context, builder, _signature, values: without_owner(context, builder, kind, values[0])


borrowed = intrinsic(_borrowed, plain=lambda arrays: arrays)

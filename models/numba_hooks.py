"""Two speed-ups that lean on Numba's internals. `compiled` does without them under a version that is not tested.

A named tuple of arrays is lent to compiled code by its address. Numba passes a tuple by value, and counts a reference
to each of its arrays at every call. In a hot loop that costs more than the arithmetic, and it swells the code.

And an inner function is compiled once, whoever calls it.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_global
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Borrowed(types.Type):  # type: ignore[misc]
    def __init__(self, owner: Any) -> None:
        self.owner = owner
        super().__init__(f"Borrowed({owner})")

    @property
    def key(self) -> Any:
        return self.owner


def _as_lent(kind: Any) -> Any:
    return _Borrowed(kind) if isinstance(kind, types.BaseNamedTuple) else kind


register_model(_Borrowed)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Borrowed

    def generic_resolve(self, lent: _Borrowed, name: str) -> Any:
        return _as_lent(lent.owner[lent.owner.fields.index(name)]) if name in lent.owner.fields else None


@lower_getattr_generic(_Borrowed)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, lent: _Borrowed, address: Any, name: str) -> Any:
    index = lent.owner.fields.index(name)
    whole = builder.bitcast(address, context.get_value_type(lent.owner).as_pointer())
    kind, place = lent.owner[index], cgutils.gep_inbounds(builder, whole, 0, index)
    if isinstance(kind, types.BaseNamedTuple):
        return builder.bitcast(place, address.type)
    if not isinstance(kind, types.Array):
        return builder.load(place)
    # An array that owns nothing, like one from `numba.carray`.
    array = cgutils.create_struct_proxy(kind)(context, builder, builder.load(place))
    array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
    return array._getvalue()


@intrinsic  # type: ignore[untyped-decorator]
def borrow(typing: Any, owner: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(owner, types.NoneType):
            return values[0]
        return builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)

    return _as_lent(owner)(owner), lower


class _CompiledOnce(types.Dispatcher):  # type: ignore[misc]
    """`njit` compiles a function again for each constant argument, and `register_jitable` for each kind of caller."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher)
        self.kept = dispatcher  # Numba holds it weakly.

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        plain = types.unliteral
        return super().get_call_type(context, tuple(map(plain, args)), {key: plain(kws[key]) for key in kws})


register_model(_CompiledOnce)(models.OpaqueModel)


def register(function: Any, inner: Any) -> None:
    """Compiled code that calls the plain `function` gets the compiled `inner`."""
    infer_global(function, _CompiledOnce(inner))

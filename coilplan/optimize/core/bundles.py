"""Named tuples of arrays, which kernels pass to each other by address.

Numba passes a tuple by value: seven words for each array, so hundreds of arguments in a call that takes a problem and
a workspace. Most of the time that it took to compile a kernel went into moving those. A kernel can read the fields of
a bundle and pass it on, but cannot index, unpack or return it.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)


class Bundle(types.Type):
    """To Numba, the address of a named tuple that stays as it is while a kernel runs."""

    def __init__(self, content: types.BaseNamedTuple) -> None:
        self.content = content
        super().__init__(f"Bundle({content.instance_class.__module__}.{content})")


def pass_by_address(kind: type) -> None:
    """Make each instance of this named tuple a bundle."""
    typeof_impl.register(kind, _type_of)


def _type_of(value: tuple, context: Any) -> Bundle:
    return Bundle(typeof_impl.dispatch(tuple)(value, context))


@register_model(Bundle)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, bundle: Bundle) -> None:
        super().__init__(manager, bundle, manager.lookup(bundle.content).get_value_type().as_pointer())


@unbox(Bundle)
def _from_python(bundle: Bundle, value: Any, unboxing: Any) -> NativeValue:
    content = unboxing.unbox(bundle.content, value)
    address = cgutils.alloca_once(unboxing.builder, content.value.type)
    unboxing.builder.store(content.value, address)
    return NativeValue(address, content.is_error, content.cleanup)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = Bundle

    def generic_resolve(self, bundle: Bundle, name: str) -> types.Type | None:
        return dict(zip(bundle.content.fields, bundle.content, strict=True)).get(name)


@lower_getattr_generic(Bundle)
def _read_field(context: Any, builder: Any, bundle: Bundle, address: Any, name: str) -> Any:
    field = builder.load(cgutils.gep_inbounds(builder, address, 0, bundle.content.fields.index(name)))
    # Or LLVM would read the field again after each write to an array.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field

"""Lists as axes of the grid."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from rarecredit.config.validation import refusal
from rarecredit.errors import InputError
from rarecredit.limits import MAX_GRID
from rarecredit.options import Options


def check_grid_size(size: int) -> None:
    if size > MAX_GRID:
        raise InputError.of(
            "grid_too_large",
            f"the grid has over {MAX_GRID:,} combinations. Shorten an axis, or split the config.",
        )


def as_axis(value: Any, key: str) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    if isinstance(value, list) and not value:
        raise refusal("bad_value", key, "is an empty list. Give at least one value.")
    return value if isinstance(value, list) else [value]


def axes_of(kind: type[Options], block: Mapping[str, Any], prefix: str) -> dict[str, list[Any]]:
    """The block's lists that stand where its kind expects one value."""
    return {
        key: as_axis(value, prefix + key)
        for key, value in block.items()
        if isinstance(value, list) and not _has_shape(value, kind.model_fields[key].annotation)
    }


def count(axes: Mapping[str, list[Any]]) -> int:
    return prod(len(values) for values in axes.values())


def combinations(
    block: Mapping[str, Any], axes: Mapping[str, list[Any]]
) -> Iterator[dict[str, Any]]:
    """The block once for each point of its axes, the last axis changing fastest."""
    for point in product(*axes.values()):
        yield {**block, **dict(zip(axes, point, strict=True))}


def _has_shape(value: Any, annotation: Any) -> bool:
    """Whether the value is built like the type. Ranges are left to validation."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return _has_shape(value, arguments[0])
    if origin in (Union, UnionType):
        return any(_has_shape(value, member) for member in arguments)
    if origin is list:
        return isinstance(value, list) and all(_has_shape(item, arguments[0]) for item in value)
    if annotation in (int, float):
        return isinstance(value, int | float)
    return not isinstance(value, list)

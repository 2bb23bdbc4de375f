"""The objects of the service's replies, as dictionaries whose keys are also attributes."""

import json
import reprlib
from typing import TYPE_CHECKING, Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

Kind = TypeVar("Kind", bound="Record")


class Record(dict[str, Any]):
    """A field that a subclass declares, and that the reply leaves out, is None."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in self or name in _declared(type(self)):
                return self.get(name)
            raise AttributeError(f"{type(self).__name__} has no field {name!r}; it has {', '.join(self)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={brief(value)}' for name, value in self.items())})"

    @classmethod
    def _of(cls: type[Kind], members: dict[str, Any]) -> Kind:
        declared = _declared(cls)
        return cls({name: _convert(value, declared.get(name)) for name, value in members.items()})

    @classmethod
    def _parse(cls: type[Kind], text: bytes) -> Kind:
        return cls._of(json.loads(text))


_DECLARED: dict[type, dict[str, Any]] = {}


def _declared(kind: type) -> dict[str, Any]:
    if kind not in _DECLARED:
        _DECLARED[kind] = get_type_hints(kind)
    return _DECLARED[kind]


def _convert(value: Any, hint: Any) -> Any:
    """JSON as the type that is declared for it: a record, an array, or a list of either."""
    if type(None) in get_args(hint):
        hint = get_args(hint)[0]
    if isinstance(value, dict):
        return (hint or Record)._of(value)
    if not isinstance(value, list):
        return value
    if get_origin(hint) is list or hint is None:
        return [_convert(entry, hint and get_args(hint)[0]) for entry in value]
    # NDArray[T] has T for its last argument, or dtype[T] before NumPy 2.5.
    element = get_args(hint)[-1]
    return np.array(value, (get_args(element) or [element])[0])


def brief(value: Any) -> str:
    """A value in a few words, however large it is."""
    if isinstance(value, np.ndarray):
        return f"<{' × '.join(map(str, value.shape))} {value.dtype}>"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list) and value and isinstance(value[0], Record):
        return f"<{len(value)} × {type(value[0]).__name__}>"
    return repr(value) if isinstance(value, str | Record) else reprlib.repr(value)


class Notice(Record):
    """One entry of a result's `warnings`."""

    code: str
    detail: str
    cause: str | None
    frames: list[int] | None
    users: list[int] | None


class Iteration(Record):
    """The state of a detector after one iteration."""

    precision: float
    overlap: float
    change: float
    estimated_ber: float
    bit_errors: int | None

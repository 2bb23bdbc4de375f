"""Python's values as the native module takes them: contiguous arrays of four types, and JSON."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import Error

_NATIVE_TYPES = frozenset(map(np.dtype, (np.float32, np.float64, np.complex64, np.complex128)))
# Bytes that a number takes on its way through JSON: as a Python float in a list, as text, and parsed.
_JSON_BYTES = 64


def numbers(value: Any, field: str) -> NDArray[Any]:
    """A contiguous array of floats or complex numbers, which is `value` itself if that is one."""
    if type(value) is np.ndarray and value.dtype in _NATIVE_TYPES and value.flags.c_contiguous and value.flags.aligned:
        return value
    array = _array(value, field)
    single, double = (np.complex64, np.complex128) if array.dtype.kind == "c" else (np.float32, np.float64)
    dtype = np.dtype(single if np.can_cast(array.dtype, single) else double)
    # The copy made here, and the one in single precision that doubles are rounded to.
    _native.check_copy(field, 1.5 * array.size * dtype.itemsize)
    return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED"])


def _array(value: Any, field: str) -> NDArray[Any]:
    if np.ma.is_masked(value):
        raise Error(f"{field} has masked entries; fill them, or leave them out", field=field)
    try:
        array = np.asarray(value)
        if array.dtype == object:
            array = np.array(array.tolist())
    except (ValueError, TypeError, OverflowError) as cause:
        raise Error(f"{field} is no table of numbers; give rows of one length", "shape_mismatch", field) from cause
    if array.dtype.kind not in "biufc":
        found = type(value).__name__ if array.ndim == 0 else f"an array of {array.dtype}"
        raise Error(f"{field} is {found}; give an array or a list of numbers", field=field)
    return array


def rows(array: NDArray[Any], field: str) -> NDArray[Any]:
    """A matrix, of which a flat array is the one row."""
    if array.ndim not in (1, 2):
        raise Error(f"{field} has the shape {array.shape}; give one row, or a matrix", "shape_mismatch", field)
    return array if array.ndim == 2 else array[None]


def frames(signal: Any) -> NDArray[Any] | None:
    """A row for each frame, or None for a signal in one of the forms of JSON."""
    return None if isinstance(signal, Mapping) else rows(numbers(signal, "signal"), "signal")


def table(value: Any, field: str) -> NDArray[np.float32]:
    """Rows with a real number for each bit."""
    array = rows(numbers(value, field), field)
    if array.dtype.kind == "c":
        raise Error(f"{field} is complex; give a real number for each bit, I before Q", field=field)
    if array.dtype != np.float32:
        # What is finite stays so.
        most = np.finfo(np.float32).max
        array = np.where(np.isinf(array), array, array.clip(-most, most)).astype(np.float32)
    return array


def file_path(name: "str | os.PathLike[str]", field: str) -> Path:
    """Made absolute, so that it is not taken for a pipe or an address."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        raise Error(f"{field} is {name!r}, which no file can be called", field=field) from None
    return Path(name).absolute()


def _plain(value: Any) -> Any:
    """What stands in JSON for a value that is none of JSON's own."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset):
        return sorted(value)
    if hasattr(value, "_description"):
        return value._description()
    array = _array(value, "it")
    _native.check_copy("", float(array.size * _JSON_BYTES))
    if array.dtype.kind == "c":
        return {"re": array.real, "im": array.imag}
    is_flag = array.dtype == bool and array.ndim == 0
    return (array if is_flag or array.dtype.kind in "iu" else array.astype(float)).tolist()


_encode = json.JSONEncoder(default=_plain, allow_nan=False, separators=(",", ":")).encode


def _is_numeric_list(value: Any, depth: int = 3) -> bool:
    if isinstance(value, list | tuple):
        return depth > 0 and len(value) > 0 and _is_numeric_list(value[0], depth - 1)
    return isinstance(value, int | float | complex | np.generic | np.ndarray)


def value_text(value: Any, field: str) -> str:
    """The JSON of one field. Complex numbers become `re` and `im`."""
    try:
        if isinstance(value, list | tuple) and _is_numeric_list(value):
            # A list may hold complex numbers or booleans, which must be converted as a whole. One that is ragged may
            # be meant so, as polynomials are, and else gets the service's own error.
            with suppress(Error):
                value = _array(value, field)
        return _encode(value)
    except Error as cause:
        raise Error(f"cannot take {field}: {cause}", cause.code, field) from None
    except (ValueError, TypeError, RecursionError) as cause:
        raise Error(f"cannot take {field}: every number must be finite ({cause})", field=field) from None


def request_text(fields: Mapping[str, Any]) -> str:
    """The JSON of a request."""
    return "{" + ",".join(f"{_encode(name)}:{value_text(value, name)}" for name, value in fields.items()) + "}"


def detect_request(signal: Mapping[str, Any] | None, options: list[tuple[str, Any]]) -> str:
    """The JSON of a request to detect. A 0 holds the place of what crosses as an object of its own."""
    return request_text({"codes": 0, "signal": 0 if signal is None else signal, **dict(options)})

"""Spreading codes."""

import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native
from ._convert import file_path, numbers, rows, value_text
from ._errors import warn
from ._records import Notice

CodesLike: TypeAlias = "Codes | ArrayLike | Mapping[str, Any] | os.PathLike[str]"

# A matrix of up to this many bytes is compared with that of the last call, which saves preparing it again.
_REMEMBERED_BYTES = 16 << 20


class Codes:
    """Codes that are prepared once and kept, which makes each later call with them quicker.

    Give a matrix with a row of chips for each user, a file's name, or any form of `codes` as a dict or as keywords:

        Codes(family="gold", degree=5, users=4)

    A matrix of only 0s and 1s is read as bits, with a warning; `Codes(bits=matrix)` says so outright. Codes do not
    change once made, and threads may share them. `numpy.asarray` gives their chips.
    """

    __module__ = "despread"

    def __init__(self, codes: "CodesLike | None" = None, /, **form: Any) -> None:
        if form and codes is not None:
            raise TypeError("give the codes or keywords that describe them, not both")
        self._source: str | NDArray[Any] = _source(form if codes is None else codes, copy=True)
        self._native: _native.Codebook = _native.Codebook(self._source)

    @property
    def users(self) -> int:
        """K, the number of codes."""
        return self._native.users

    @property
    def chips(self) -> int:
        """N, the length of each."""
        return self._native.chips

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._native.to_array(), dtype)

    def __repr__(self) -> str:
        return f"Codes(users={self.users}, chips={self.chips})"

    def __reduce__(self) -> tuple[type["Codes"], tuple[Any]]:
        return Codes, (self._description(),)

    def _description(self) -> Any:
        """The codes as they were given, so that a family stays one."""
        return json.loads(self._source) if isinstance(self._source, str) else self._source


def _source(codes: CodesLike, *, copy: bool) -> str | NDArray[Any]:
    """A matrix, one for each frame, or else JSON."""
    if isinstance(codes, Codes):
        return codes._source
    if isinstance(codes, Mapping):
        return value_text(codes, "codes")
    if isinstance(codes, str | os.PathLike):
        codebook, doubts = _native.read_codes(file_path(codes, "codes"))
        warn(Notice(code="file", detail=detail) for detail in doubts)
        codes = codebook.to_array()
    array = numbers(codes, "codes")
    array = array.copy() if copy else array
    return array if array.ndim == 3 else rows(array, "codes")


class _Last(NamedTuple):
    """The codes of the last call: their JSON, or a matrix's type, shape and bytes."""

    form: object
    content: bytes
    native: _native.Codebook


_last: _Last | None = None


def prepared(codes: CodesLike) -> _native.Codebook:
    """The native form of any codes."""
    global _last
    if type(codes) is Codes:
        return codes._native
    source = codes if type(codes) is np.ndarray and not codes.dtype.hasobject else _source(codes, copy=False)
    form: object
    content: Any
    if isinstance(source, str):
        form, content = source, b""
    elif source.ndim <= 2 and source.nbytes <= _REMEMBERED_BYTES:
        form, content = (source.dtype, source.shape), source.ravel()
    else:
        return _native.Codebook(_source(source, copy=False))
    last = _last
    # This compares the bytes where they lie, which == would not.
    if last is None or last.form != form or not last.content.startswith(content):
        native = _native.Codebook(source if isinstance(source, str) else _source(source, copy=False))
        _last = last = _Last(form, bytes(content), native)
    return last.native


def codes(form: "CodesLike | None" = None, /, **fields: Any) -> NDArray[Any]:
    """Writes codes out as a matrix of floats, with a row for each user.

        codes(family="gold", degree=5, users=4)
        codes(family="gps-ca", prns=[1, 7])

    The families are `random` (users, chips, seed), `walsh` and `ovsf` (chips, users), `gold` and `kasami` (degree,
    users, polynomials), and `gps-ca` (prns). `indices` picks members in place of `users`.
    """
    return np.asarray(Codes(form, **fields))

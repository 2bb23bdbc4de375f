"""Spreading codes."""

import json
import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native
from ._convert import file_path, numbers, rows, value_text
from ._errors import warn
from ._records import Notice

CodesLike: TypeAlias = "Codes | ArrayLike | Mapping[str, Any] | os.PathLike[str]"

# Codes of up to this many bytes are compared with those of the last call, which saves preparing them again.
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


_last: tuple[object, _native.Codebook] | None = None


def prepared(codes: CodesLike) -> _native.Codebook:
    """The native form of any codes."""
    global _last
    if type(codes) is Codes:
        return codes._native
    source = _source(codes, copy=False)
    changes_each_frame = not isinstance(source, str) and source.ndim == 3
    if changes_each_frame or (len(source) if isinstance(source, str) else source.nbytes) > _REMEMBERED_BYTES:
        return _native.Codebook(source)
    content = source if isinstance(source, str) else (source.dtype, source.shape, source.tobytes())
    last = _last
    if last is None or last[0] != content:
        _last = last = content, _native.Codebook(source)
    return last[1]


def codes(form: "CodesLike | None" = None, /, **fields: Any) -> NDArray[Any]:
    """Writes codes out as a matrix of floats, with a row for each user.

        codes(family="gold", degree=5, users=4)
        codes(family="gps-ca", prns=[1, 7])

    The families are `random` (users, chips, seed), `walsh` and `ovsf` (chips, users), `gold` and `kasami` (degree,
    users, polynomials), and `gps-ca` (prns). `indices` picks members in place of `users`.
    """
    return np.asarray(Codes(form, **fields))

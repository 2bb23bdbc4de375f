"""Samples from files."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from . import _native
from ._codes import CodesLike, prepared
from ._convert import file_path
from ._errors import Error, warn
from ._records import Notice


class Recording(np.ndarray[Any, Any]):
    """Samples, with the `sample_rate` in hertz that their file states, or None.

    A slice of consecutive samples keeps the rate. Any other array that is made from them has none.
    """

    __module__ = "despread"

    sample_rate: float | None = None

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        if isinstance(index, slice) and index.step in (None, 1):
            part.sample_rate = self.sample_rate
        return part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Arithmetic gives plain arrays and numbers."""
        return array[()] if array.ndim == 0 else array


def read(
    path: str | os.PathLike[str],
    *,
    dtype: str | None = None,
    codes: "CodesLike | None" = None,
    channel: int | None = None,
    variable: str | None = None,
    decimal: str | None = None,
) -> Recording:
    """Reads the samples in any file that the command reads: SigMF, WAV, NumPy, MAT, text, raw, or gzip of one.

    The result is one run of samples, for `receive`. With `codes` it is cut into their frames, for `detect`.
    Integers are scaled to ±1. Raw samples need a SigMF `dtype` such as "ci16_le", unless their file's name tells.
    `channel` picks one of a recording's, `variable` one of a file's arrays, and `decimal` is "point" or "comma".
    """
    codebook = None if codes is None else prepared(codes)
    if channel is not None and not 0 <= channel < 1 << 32:
        raise Error(f"channel is {channel}; they count from 0", field="channel")
    with _keywords_for_flags():
        numbers, is_complex, sample_rate, doubts = _native.read(
            file_path(path, "path"), codebook, dtype, channel, variable, decimal
        )
    samples = numbers.view(np.result_type(numbers.dtype, np.complex64)) if is_complex else numbers
    if codebook is not None:
        frames, left = divmod(samples.size, codebook.chips)
        if left:
            doubts.append(f"the last {left} samples make no whole frame of {codebook.chips}, and are left out")
        samples = samples[: frames * codebook.chips].reshape(frames, codebook.chips)
    warn(Notice(code="file", detail=_as_keywords(detail)) for detail in doubts)
    recording = samples.view(Recording)
    recording.sample_rate = sample_rate
    return recording


def _as_keywords(text: str) -> str:
    """The readers speak of the command's flags."""
    text = re.sub(r"--(dtype|variable|decimal) (\w+_\w+|[rc][iuf]\d+|point|comma|NAME)", r'\1="\2"', text)
    return re.sub(r"--(dtype|variable|decimal|channel)", r"\1", text)


@contextmanager
def _keywords_for_flags() -> Iterator[None]:
    try:
        yield
    except Error as error:
        raise Error(_as_keywords(error.detail), error.code, error.field) from None

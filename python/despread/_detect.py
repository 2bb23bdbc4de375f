"""Detection of aligned frames."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._codes import CodesLike, prepared
from ._convert import numbers, request_text, rows
from ._errors import Error, warn
from ._records import Iteration, Notice, Record, brief

_TABLE_OPTIONS = frozenset(_native.TABLE_OPTIONS)
# The request's codes and signal cross as objects of their own, so these only hold their places.
_BARE = {"codes": 0, "signal": 0}
_BARE_TEXT = request_text(_BARE)


class Channel(Record):
    """One user's estimated channel. `phase` is in radians at the first sample, and the offset in cycles a sample."""

    amplitude: float
    phase: float
    frequency_offset: float
    snr_db: float
    active: bool


class Frame(Record):
    """How the detection of one frame went."""

    noise_variance: float
    estimated_ber: float
    stop: str
    iteration_count: int
    bit_errors: int | None
    iterations: list[Iteration] | None


class _Reply(Record):
    detector: str
    users: int
    chips: int
    bit_errors: int | None
    channel: list[Channel] | None
    frames: list[Frame]
    warnings: list[Notice]


class Detection:
    """Every user's bits in every frame. Arrays have a row for each frame, and are made when first asked for."""

    __module__ = "despread"

    def __init__(self, decided: _native.Decided) -> None:
        self._decided = decided

    @cached_property
    def bits(self) -> NDArray[np.uint8]:
        """The decisions, F × K: 0 for the symbol +1, and 1 for −1. QPSK has 2K columns, I before Q."""
        return self._decided.bits()

    @cached_property
    def symbols(self) -> NDArray[np.int8]:
        """The decisions as ±1."""
        return self._decided.symbols()

    @cached_property
    def llr(self) -> NDArray[np.float32]:
        """ln P(+1)/P(−1) of each bit, priors included."""
        return self._decided.llr()

    @cached_property
    def extrinsic(self) -> NDArray[np.float32]:
        """`llr` less the priors: what a channel decoder takes back."""
        return self._decided.extrinsic()

    @cached_property
    def noise_variance(self) -> NDArray[np.float64]:
        """E|n|² of a sample in each frame, as given or as estimated."""
        return self._decided.noise_variance()

    @cached_property
    def estimated_ber(self) -> NDArray[np.float32]:
        """The error rate that each frame's LLRs predict."""
        return self._decided.estimated_ber()

    @cached_property
    def iteration_count(self) -> NDArray[np.int64]:
        """How many iterations each frame took."""
        return self._decided.iteration_count()

    @cached_property
    def stop(self) -> NDArray[np.str_]:
        """Why each frame ended: "converged", "max_iterations" or "breakdown"."""
        return np.array(self._decided.stop())

    @cached_property
    def frames(self) -> list[Frame]:
        """The frames one by one, as the route gives them, with views of their rows of the arrays."""
        frames = _Reply._parse(self._decided.frames()).frames
        for frame, symbols, bits, llr in zip(frames, self.symbols, self.bits, self.llr, strict=True):
            frame.update(symbols=symbols, bits=bits, llr=llr)
        return frames

    @property
    def iterations(self) -> list[list[Iteration]]:
        """The course of each frame's iterations. The lists are empty if `outputs` left them out."""
        return [frame.iterations or [] for frame in self.frames]

    @property
    def detector(self) -> str:
        """The detector that ran, which is never "auto"."""
        return self._summary.detector

    @property
    def users(self) -> int:
        """K."""
        return self._summary.users

    @property
    def chips(self) -> int:
        """N."""
        return self._summary.chips

    @property
    def bit_errors(self) -> int | None:
        """Wrong decisions in all frames, if `sent` was given."""
        return self._summary.bit_errors

    @property
    def channel(self) -> list[Channel] | None:
        """An entry for each user, if gains were estimated."""
        return self._summary.channel

    @property
    def warnings(self) -> list[Notice]:
        """What may be wrong with the result, each with a `code` and a `detail`."""
        return self._summary.warnings

    @cached_property
    def _summary(self) -> _Reply:
        return _Reply._parse(self._decided.summary())

    def __repr__(self) -> str:
        errors = "" if self.bit_errors is None else f", bit_errors={self.bit_errors}"
        return (
            f"Detection(detector={self.detector!r}, bits={brief(self.bits)}, "
            f"estimated_ber={self.estimated_ber.mean():.3g}{errors}, warnings={[it.code for it in self.warnings]})"
        )


def detect(codes: CodesLike, signal: ArrayLike | Mapping[str, Any], **options: Any) -> Detection:
    """Finds every user's bits in frames whose symbols all start on the same sample.

    `codes` is K × N or F × K × N, a family as a dict, or `Codes`. `signal` is one frame of N samples or F × N, real or
    complex. Contiguous float32 and complex64 are read in place, so no other thread may change them meanwhile.

    The options are the fields of /v1/detect:
    """
    frames = None
    fields: dict[str, Any] = {}
    if type(signal) is not np.ndarray and isinstance(signal, Mapping):
        fields["signal"] = signal
    else:
        frames = rows(numbers(signal, "signal"), "signal")
    tables = {}
    for name, value in options.items():
        if name in _TABLE_OPTIONS and value is not None:
            tables[name] = _table(value, name)
        else:
            fields[name] = value
    decided = _native.detect(prepared(codes), frames, request_text(_BARE | fields) if fields else _BARE_TEXT, tables)
    detection = Detection(decided)
    if decided.has_warnings():
        warn(detection.warnings)
    return detection


def _table(value: Any, field: str) -> NDArray[np.float32]:
    array = rows(numbers(value, field), field)
    if array.dtype.kind == "c":
        raise Error(f"{field} is complex; give a real number for each bit, I before Q", field=field)
    if array.dtype != np.float32:
        # What is finite stays so.
        most = np.finfo(np.float32).max
        array = np.where(np.isinf(array), array, array.clip(-most, most)).astype(np.float32)
    return array


if detect.__doc__:
    detect.__doc__ += "".join(f"\n    {name}\n        {text}" for name, text in _native.OPTION_HELP)

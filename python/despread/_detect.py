"""Detection of aligned frames."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._codes import CodesLike, prepared
from ._errors import warn
from ._records import Iteration, Notice, Record, brief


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


class Detection(_native.Decided):
    """Every user's bits in every frame. Arrays have a row for each frame, and are made when first asked for."""

    __module__ = "despread"

    @cached_property
    def stop(self) -> NDArray[np.str_]:
        """Why each frame ended: "converged", "max_iterations" or "breakdown"."""
        return np.array(self._stops())

    @cached_property
    def frames(self) -> list[Frame]:
        """The frames one by one, as the route gives them, with views of their rows of the arrays."""
        frames = _Reply._parse(self._frames_json()).frames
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
        return _Reply._parse(self._summary_json())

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
    detection = Detection(prepared(codes), signal, options)
    if detection._has_warnings:
        warn(detection.warnings)
    return detection


if detect.__doc__:
    detect.__doc__ += "".join(f"\n    {name}\n        {text}" for name, text in _native.OPTION_HELP)

"""Raw captures: who is on the air, and their bits."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._codes import CodesLike, prepared
from ._convert import numbers, request_text
from ._errors import Error, warn
from ._read import Recording
from ._records import Iteration, Notice, Record


class Path(Record):
    """One way by which a signal arrives: in chips after the strongest, and in dB against it."""

    delay: float
    gain_db: float


class Diagnostics(Record):
    """What a plot of a transmission needs. Constellations have a row of I and Q for each symbol."""

    constellation: NDArray[np.float32]
    matched_filter_constellation: NDArray[np.float32]
    matched_filter_bits: NDArray[np.uint8]
    correlation: NDArray[np.float32]


class Transmission(Record):
    """An unbroken run of one user's symbols, or a piece of one.

    `user` is the row in the codes. `start` and `end` are in samples. `frequency_offset` is in hertz if the rates were
    given, and otherwise in cycles a sample. Unless `polarity` is "known", all the bits may be inverted.
    """

    transmission: int
    user: int
    prn: int | None
    start: float
    end: float
    frequency_offset: float
    clock_offset_ppm: float
    cn0_db: float | None
    ebn0_db: float
    paths: list[Path]
    polarity: str
    bits: NDArray[np.uint8]
    llr: NDArray[np.float32]
    estimated_ber: float
    last: bool | None
    diagnostics: Diagnostics | None


class Spectrum(Record):
    """The power spectrum of the samples."""

    frequencies: NDArray[np.float64]
    power_db: NDArray[np.float64]


class Reception(Record):
    """Everything in a capture. `spectrum` is there with `diagnostics=True`."""

    transmissions: list[Transmission]
    noise_variance: float
    iterations: list[Iteration] | None
    spectrum: Spectrum | None
    warnings: list[Notice]


def receive(codes: CodesLike, signal: ArrayLike | Mapping[str, Any], **options: Any) -> Reception:
    """Finds who is on the air in a capture, and detects them jointly.

        receive({"family": "gps-ca"}, samples, sample_rate=4e6).transmissions

    `codes` are the candidates, most of which may be silent. `signal` is one run of samples, real or complex.
    Contiguous float32 and complex64 are read in place, so no other thread may change them during the call.

    The options are the fields of /v1/receive. Give `sample_rate` and `chip_rate` in hertz, or `samples_per_chip`; what
    `read` returns brings its file's own rate. Others are `pulse`, `chips_per_symbol`, `intermediate_frequency`,
    `max_frequency_offset`, `modulation`, `conjugate`, `scrambling`, `preamble` and `diagnostics`.
    """
    samples = None if isinstance(signal, Mapping) else _column(signal)
    request = request_text(options if samples is not None else options | {"signal": signal})
    file_rate = signal.sample_rate if isinstance(signal, Recording) else None
    reception = Reception._parse(_native.receive(prepared(codes), samples, request, file_rate))
    warn(reception.warnings)
    return reception


class Receiver:
    """Receives samples as they arrive, in constant memory. It takes the codes and options of `receive`.

        receiver = Receiver(codes, samples_per_chip=4)
        for samples in radio:
            for piece in receiver.push(samples):
                print(piece.user, piece.bits)
        receiver.finish()

    A piece is a `Transmission` with only its new bits. Those of one `transmission` join without gap or overlap, however
    the samples were cut, and `last` is true on the final one. `warnings` holds those of the latest call.
    """

    __module__ = "despread"

    def __init__(self, codes: CodesLike, **options: Any) -> None:
        self._native = _native.Receiver(prepared(codes), request_text(options))
        self.warnings: list[Notice] = []

    @property
    def latency(self) -> int:
        """The most samples that must follow a symbol before it is reported."""
        return self._native.latency

    def push(self, samples: ArrayLike) -> list[Transmission]:
        """Takes the next samples, any number of them, and gives the pieces that they complete."""
        column = _column(samples)
        pieces = self._pieces(self._native.push(column) if len(column) else None)
        warn(self.warnings)
        return pieces

    def skip(self, lost: int | None = None) -> list[Transmission]:
        """Says that samples were lost before the next ones, and how many if that is known. All transmissions end."""
        if lost is not None and not 0 <= lost < 1 << 63:
            raise Error(f"lost is {lost}; give a number of samples, or None", field="lost")
        pieces = self._pieces(self._native.skip(lost))
        warn(self.warnings)
        return pieces

    def finish(self) -> list[Transmission]:
        """Ends all transmissions, and gives their last pieces. The receiver takes no more samples."""
        pieces = self._pieces(self._native.finish())
        warn(self.warnings)
        return pieces

    def _pieces(self, texts: tuple[bytes, bytes] | None) -> list[Transmission]:
        transmissions, notices = map(json.loads, texts or (b"[]", b"[]"))
        self.warnings = [Notice._of(notice) for notice in notices]
        return [Transmission._of(piece) for piece in transmissions]

    def __repr__(self) -> str:
        return f"Receiver(latency={self.latency})"


def _column(signal: Any) -> NDArray[Any]:
    """One run of samples, a row for each."""
    samples = numbers(signal, "signal")
    if samples.ndim == 0 or samples.size not in (0, max(samples.shape)):
        fix = "give I + 1j * Q" if 2 in samples.shape else "give a flat array"
        raise Error(f"signal has the shape {samples.shape}, which is not one run; {fix}", "shape_mismatch", "signal")
    return samples.reshape(-1, 1)

"""Simulation, theory and test signals."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._convert import request_text
from ._errors import Error
from ._records import Record

_MOST_WORKERS = 4096


class Step(Record):
    """The error rate after one iteration."""

    ber: float
    ber_interval: list[float]
    change: float
    theory_ber: float | None


class Outcome(Record):
    """One detector's errors at one noise level. `ber_interval` is a 95% interval."""

    noise_variance: float
    ebn0_db: float | None
    detector: str
    trials: int
    frames: int
    bits: int
    bit_errors: int
    frame_errors: int
    ber: float
    ber_interval: list[float]
    theory_ber: float | None
    iterations: list[Step]


class Point(Record):
    """All detectors' errors at one noise level."""

    noise_variance: float
    ebn0_db: float | None
    results: list[Outcome]


class _Reply(Record):
    seed: int
    conditions: Record
    points: list[Point]


class Report(list[Outcome]):
    """A simulation's result: a row for each noise level and detector, as `pandas.DataFrame` takes them.

    `points` has the same rows by noise level, as the route gives them. `seed` repeats the simulation.
    """

    __module__ = "despread"

    seed: int
    conditions: Record
    points: list[Point]

    def __repr__(self) -> str:
        lines = [
            f"Report(seed={self.seed})",
            f"{'Eb/N0 (dB)':>10}  {'detector':<20}{'errors':>10}{'BER':>11}{'theory':>11}",
        ]
        for row in self:
            level = "" if row.ebn0_db is None else f"{row.ebn0_db:.2f}"
            theory = "" if row.theory_ber is None else f"{row.theory_ber:.3e}"
            lines.append(f"{level:>10}  {row.detector:<20}{row.bit_errors:>10}{row.ber:>11.3e}{theory:>11}".rstrip())
        return "\n".join(lines)


def simulate(*, workers: int | None = None, **fields: Any) -> Report:
    """Measures error rates, on every core unless `workers` says otherwise. The result does not depend on that.

        simulate(chips=64, users=32, ebn0_db=[0, 2, 4], detectors=["neirotti-saad", "lmmse"], trials=1000, seed=1)

    The keywords are the fields of /v1/simulate. Give `chips` and `users` for new random codes in each trial, or fixed
    `codes`; and `ebn0_db` or `noise_variance`, a number or several. `target_errors` ends a point early, and
    `iterations` runs exactly that many and reports each.
    """
    if workers is not None and not (isinstance(workers, int | np.integer) and 1 <= workers <= _MOST_WORKERS):
        raise Error(f"workers is {workers!r}; give a whole number from 1 to {_MOST_WORKERS}", field="workers")
    reply = _Reply._parse(_native.simulate(request_text(fields), workers))
    for point in reply.points:
        level = {name: value for name, value in point.items() if name != "results"}
        point["results"] = [Outcome(level | outcome) for outcome in point.results]
    report = Report(outcome for point in reply.points for outcome in point.results)
    report.seed = reply.seed
    report.conditions = reply.conditions
    report.points = reply.points
    return report


class PredictedStep(Record):
    """What density evolution predicts after one iteration."""

    ber: float
    precision: float
    overlap: float


class Prediction(Record):
    """Error rates in the limit of many users and chips. `ber` is that of message passing."""

    load: float
    noise_variance: float
    ebn0_db: float | None
    assumed_noise_variance: float | None
    iterations: list[PredictedStep]
    ber: float
    single_user_ber: float
    matched_filter_ber: float
    decorrelator_ber: float | None
    lmmse_ber: float
    optimal_ber: float
    threshold_load: float | None


def theory(**fields: Any) -> Prediction:
    """Predicts error rates for random codes.

        theory(load=0.5, ebn0_db=6)

    The keywords are the fields of /v1/theory: `load` in users a chip, `ebn0_db` or `noise_variance`, and optionally
    `assumed_noise_variance` and `iterations`.
    """
    return Prediction._parse(_native.theory(request_text(fields)))


class Generated(Record):
    """A test signal, whose keys are arguments of `detect`: `detect(**generated)`. `seed` makes it again."""

    codes: NDArray[Any]
    signal: NDArray[Any]
    sent: NDArray[np.int8]
    modulation: str | None
    gains: NDArray[Any] | str | None
    frequency_offsets: NDArray[np.float64] | None
    pilots: NDArray[np.int8] | None
    seed: int


def generate(**fields: Any) -> Generated:
    """Makes frames of random bits in noise.

        generate(chips=64, users=32, ebn0_db=6, frames=100, seed=1)

    The keywords are the fields of /v1/generate. Give `chips` and `users`, or `codes`; and `ebn0_db` or
    `noise_variance`. `modulation`, `random_phases`, `power_spread_db` and `frequency_spread` shape the channel.
    """
    seed, members = _native.generate(request_text(fields))
    generated = Generated(members)
    generated.seed = seed
    return generated

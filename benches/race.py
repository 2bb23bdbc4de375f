"""despread beside NumPy and Sionna, on the same inputs in the same run. It prints the tables of docs/performance.md.

    pip install numpy sionna-no-rt
    python benches/race.py target/release/despread [repeated] [radio] [fresh] [kernels] [accuracy]

repeated  codes that the service has seen, against NumPy's better form
radio     QPSK with gains, and with carrier frequency offsets, against NumPy's Gram form
fresh     new codes for every frame, against NumPy's direct form and Sionna
kernels   each hot kernel's share of the core's limits, from `cargo bench --bench kernels`
accuracy  error rates of `ep` and of Sionna's EP, with 95% intervals

The peers have one thread. despread's times are the `compute` of its Server-Timing, or a simulation's whole duration.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("OPENBLAS_CORETYPE", None)  # It would keep NumPy from its best kernels.

import base64
import json
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from peers import Floats, numpy_direct, numpy_gram, numpy_radio, sionna
from serving import RNG, despread, encode, main, post, serving

NOISE = 0.25
ROUNDS = 15
# Chips, users, and the frames in a block.
SIZES = [(16, 8, 4096), (64, 32, 2048), (256, 128, 1024), (2000, 500, 512)]
# The largest carrier frequency offset, in cycles a frame.
OFFSET = 0.05


def instruction_sets(binary: str) -> list[str]:
    """Those that this processor has, best first."""
    probe = [binary, "simulate", "--chips", "2", "--users", "1", "--ebn0-db", "0", "--trials", "1"]
    return [
        name
        for name in ["avx512", "avx2", "neon", "scalar"]
        if subprocess.run(["env", f"DESPREAD_KERNEL={name}", *probe], capture_output=True).returncode == 0
    ]


@contextmanager
def servers(binary: str) -> Iterator[dict[str, int]]:
    """A port for each instruction set, and then for the best with two workers."""
    names = instruction_sets(binary)
    setups = {name: (name, "1") for name in names} | {f"{names[0]}, two threads": (names[0], "2")}
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(
                serving("env", f"DESPREAD_KERNEL={kernel}", *despread(binary, "--workers", workers))
            )[0]
            for name, (kernel, workers) in setups.items()
        }


def draw_codes(chips: int, users: int) -> Floats:
    """N × K, scaled, by the quickest way that NumPy has."""
    bits = np.unpackbits(RNG.integers(256, size=chips * users // 8, dtype=np.uint8))
    columns = bits.reshape(chips, users).astype(np.float32)
    columns *= np.float32(-2 / chips**0.5)
    columns += np.float32(1 / chips**0.5)
    return columns


def transmit(columns: Floats, frames: int, noise: float = NOISE) -> tuple[Floats, Floats]:
    sent = 1 - 2 * RNG.integers(2, size=(frames, columns.shape[1])).astype(np.float32)
    return sent @ columns.T + np.float32(noise**0.5) * RNG.standard_normal((frames, len(columns)), np.float32), sent


def ask(port: int, columns: Floats, signal: Floats, dtype: str = "rf32_le", **options: Any) -> tuple[float, Floats]:
    packed = base64.b64encode(np.packbits(columns.T < 0, axis=1).tobytes()).decode()
    request = {
        "codes": {"packed": packed, "users": columns.shape[1], "chips": len(columns)},
        "signal": {"dtype": dtype, "data": base64.b64encode(signal.astype("<f4").tobytes()).decode()},
        "outputs": ["symbols"],
    }
    stages, reply = post(port, encode(request | options))
    return stages["compute"] / 1000, np.array([frame["symbols"] for frame in reply["frames"]], np.float32)


def timed(work: Callable[[], Floats]) -> tuple[float, Floats]:
    start = time.perf_counter()
    soft = work()
    return time.perf_counter() - start, soft


def error_rate(soft: Floats, sent: Floats) -> float:
    return float(np.mean((soft < 0) != (sent < 0)))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row("chips × users", *columns)
    row(*["---"] * (1 + len(columns)))


def cell(runs: list[tuple[float, float]], peer: list[tuple[float, float]] | None = None) -> str:
    """The median time of a frame in microseconds, how many times quicker than `peer` that is, and the error rate."""
    seconds = median(run[0] for run in runs)
    ratio = f", **{median(run[0] for run in peer) / seconds:.1f}×**" if peer else ""
    return f"{float(f'{1e6 * seconds:.3g}'):g}{ratio} ({np.mean([run[1] for run in runs]):.4f})"


def repeated(binary: str) -> None:
    with servers(binary) as ports:
        heading(
            "Repeated codes: µs a frame, lead over the Gram form (error rate)",
            "frames",
            "NumPy direct",
            "NumPy Gram",
            *ports,
        )
        for chips, users, frames in [(2000, 500, 1), *SIZES]:
            columns = draw_codes(chips, users)
            gram = columns.T @ columns
            runs: dict[str, list[tuple[float, float]]] = {}
            for _ in range(ROUNDS if frames > 1 else 4 * ROUNDS):
                signal, sent = transmit(columns, frames)
                results = {name: ask(port, columns, signal) for name, port in ports.items()}
                results["direct"] = timed(partial(numpy_direct, columns, signal))
                results["gram"] = timed(partial(numpy_gram, columns, gram, signal))
                for name, (seconds, soft) in results.items():
                    runs.setdefault(name, []).append((seconds / frames, error_rate(soft, sent)))
            row(
                f"{chips} × {users}",
                frames,
                cell(runs["direct"]),
                cell(runs["gram"]),
                *(cell(runs[name], runs["gram"]) for name in ports),
            )


def radio_row(port: int, chips: int, users: int, frames: int, reach: float) -> None:
    columns = draw_codes(chips, users)
    gains = 10 ** (RNG.uniform(0, 6, users) / 20) * np.exp(1j * RNG.uniform(-np.pi, np.pi, users))
    offsets = RNG.uniform(-reach, reach, users) / chips
    carriers = np.exp(2j * np.pi * np.outer(np.arange(chips), offsets))
    waveforms = (columns * carriers * gains / 2**0.5).astype(np.complex64)
    phases = np.exp(2j * np.pi * np.outer(chips * np.arange(frames), offsets)).astype(np.complex64)
    peer = partial(numpy_radio, waveforms.conj(), waveforms.T @ waveforms.conj(), phases if reach else None)
    channel = {"gains": {"re": gains.real, "im": gains.imag}, "frequency_offsets": offsets, "modulation": "qpsk"}
    ours, theirs = [], []
    for _ in range(ROUNDS if frames > 1 else 4 * ROUNDS):
        sent = 1 - 2 * RNG.integers(2, size=(frames, 2 * users)).astype(np.float32)
        noise = np.float32((NOISE / 2) ** 0.5) * RNG.standard_normal((frames, 2 * chips), np.float32)
        signal = (sent.view(np.complex64) * phases) @ waveforms.T + noise.view(np.complex64)
        seconds, soft = ask(port, columns, signal.view(np.float32), "cf32_le", **channel)
        ours.append((seconds / frames, error_rate(soft, sent)))
        seconds, soft = timed(partial(peer, signal))
        theirs.append((seconds / frames, error_rate(soft, sent)))
    row(f"{chips} × {users}", frames, "yes" if reach else "no", cell(theirs), cell(ours, theirs))


def radio(binary: str) -> None:
    heading("QPSK with gains: µs a frame, lead over NumPy (error rate)", "frames", "offsets", "NumPy Gram", "despread")
    with serving(*despread(binary, "--workers", "1")) as (port, _):
        for chips, users, frames in [(2000, 500, 1), (64, 32, 2048), (256, 128, 512), (2000, 500, 256)]:
            for reach in [0, OFFSET]:
                radio_row(port, chips, users, frames, reach)


def simulated(port: int, chips: int, users: int, trials: int, detector: str) -> tuple[float, float]:
    """Seconds a trial, the drawing of its codes and noise included, and the error rate."""
    request = {"chips": chips, "users": users, "noise_variance": NOISE, "iterations": 10, "trials": trials}
    body, start = json.dumps(request | {"detectors": [detector]}).encode(), time.perf_counter()
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/v1/simulate", body, timeout=120) as response:
        rate = json.load(response)["points"][0]["results"][0]["ber"]
    return (time.perf_counter() - start) / trials, rate


def numpy_trials(chips: int, users: int, trials: int) -> tuple[float, float]:
    start, errors = time.perf_counter(), 0.0
    for _ in range(trials):
        columns = draw_codes(chips, users)
        signal, sent = transmit(columns, 1)
        errors += error_rate(numpy_direct(columns, signal), sent)
    return (time.perf_counter() - start) / trials, errors / trials


def paired(chips: int, users: int, pairs: int, noise: float = NOISE) -> tuple[Floats, Floats, Floats]:
    """Codes for each pair of frames, the frames, and the symbols sent."""
    codebooks = np.array([draw_codes(chips, users) for _ in range(pairs)])
    signals, symbols = zip(*(transmit(columns, 2, noise) for columns in codebooks), strict=True)
    return codebooks, np.concatenate(signals), np.concatenate(symbols)


def sionna_trials(chips: int, users: int, pairs: int, name: str) -> tuple[float, float]:
    codebooks, signal, sent = paired(chips, users, pairs)
    seconds, soft = timed(sionna(name, codebooks, signal, NOISE))
    return seconds / len(signal), error_rate(soft, sent)


def fresh(binary: str) -> None:
    rounds, names = range(5), ["neirotti-saad", "ep", "lmmse"]
    with servers(binary) as ports:
        heading("Fresh codes: µs a trial, lead over NumPy (error rate)", "NumPy direct", *ports)
        for chips, users, _ in SIZES:
            trials = 10**9 // (chips * users + 20_000)
            turns = [
                [numpy_trials(chips, users, trials // 20)]
                + [simulated(port, chips, users, trials, names[0]) for port in ports.values()]
                for _ in rounds
            ]
            peer, *ours = map(list, zip(*turns, strict=True))
            row(f"{chips} × {users}", cell(peer), *(cell(runs, peer) for runs in ours))

        best, second = list(ports)[:2]
        entrants = [(best, names[0]), (second, names[0]), (best, "ep"), (best, "lmmse")]
        titles = [f"`{name}`, {kernel}" for kernel, name in entrants]
        heading(
            "Fresh codes: µs a frame, lead over Sionna's like detector (error rate)",
            "Sionna EP",
            "Sionna LMMSE",
            *titles,
        )
        for (chips, users, _), pairs, trials in zip(SIZES, [2048, 256, 8, 1], [30_000, 5000, 400, 12], strict=True):
            turns = [
                [sionna_trials(chips, users, pairs, name) for name in names[1:]]
                + [
                    simulated(ports[kernel], chips, users, trials * (10 if name == names[0] else 1), name)
                    for kernel, name in entrants
                ]
                for _ in rounds[:3]
            ]
            ep, lmmse, *ours = map(list, zip(*turns, strict=True))
            leads = (cell(runs, peer) for runs, peer in zip(ours, [ep, ep, ep, lmmse], strict=True))
            row(f"{chips} × {users}", cell(ep), cell(lmmse), *leads)


def kernels(binary: str) -> None:
    bench = ["cargo", "bench", "--quiet", "--no-default-features", "--bench", "kernels"]
    for name in instruction_sets(binary):
        print(flush=True)
        subprocess.run(["env", f"DESPREAD_KERNEL={name}", *bench], cwd=Path(__file__).parent, check=True)


def accuracy(binary: str) -> None:
    def interval(soft: Floats, sent: Floats) -> str:
        by_pair = np.mean(((soft < 0) != (sent < 0)).reshape(len(sent) // 2, -1), axis=1)
        return f"{by_pair.mean():.4f} ± {1.96 * by_pair.std() / len(by_pair) ** 0.5:.4f}"

    heading(
        "Error rates on the same frames",
        "noise variance",
        "Sionna EP, given σ²",
        "`ep`, given σ²",
        "`ep`",
        "`neirotti-saad`",
        "`auto`",
    )
    with serving(*despread(binary)) as (port, _):
        for chips, users, noise, pairs in [
            (16, 8, 0.1, 5000),
            (64, 32, 0.15, 1500),
            (64, 64, 0.1, 800),
            (256, 128, 0.15, 200),
        ]:
            codebooks, signal, sent = paired(chips, users, pairs, noise)
            batches = zip(np.array_split(codebooks, pairs // 50), np.array_split(signal, pairs // 50), strict=True)
            results = [np.concatenate([sionna("ep", *batch, noise)() for batch in batches])]
            for detector, told in [("ep", noise), ("ep", None), ("neirotti-saad", None), ("auto", None)]:
                options: dict[str, Any] = {"detector": detector, "noise_variance": told}
                options |= {"max_iterations": None, "tolerance": None}
                replies = (
                    ask(port, *pair, **options)[1] for pair in zip(codebooks, np.split(signal, pairs), strict=True)
                )
                results.append(np.concatenate(list(replies)))
            row(f"{chips} × {users}", noise, *(interval(soft, sent) for soft in results))


if __name__ == "__main__":
    main(__doc__, repeated, radio, fresh, kernels, accuracy)

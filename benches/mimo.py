"""despread beside Sionna on QAM and Rayleigh fading, on the same frames. It prints the table of docs/mimo.md.

    pip install numpy sionna-no-rt
    python benches/mimo.py target/release/despread

Sionna is given the noise level, and despread is not. Each has one thread. Sionna's time is the processor time of its
calls, on tensors made beforehand. despread's is the `compute` of its Server-Timing, test of fit included.
Both are medians.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("OPENBLAS_CORETYPE", None)  # It would keep NumPy from its best kernels.

import json
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import EPDetector, KBestDetector, LinearDetector

from serving import RNG, despread, main, post, serving

Complexes = NDArray[np.complex64]
Bits = NDArray[np.bool_]

# Receive antennas (chips), users, bits a symbol, Eb/N0 in dB, and frames.
CASES = [(16, 16, 4, 14, 8000), (64, 16, 4, 8, 2000), (64, 16, 6, 13, 2000), (128, 32, 4, 8, 1000)]
BATCH = 250
K_BEST = 64
REPEATS = 3


class Frames(NamedTuple):
    channels: Complexes  # F × N × K, with entries of variance 1/N
    samples: Complexes
    bits: Bits
    noise_variance: float


def normal(*shape: int) -> Complexes:
    pairs = RNG.standard_normal((*shape, 2), dtype=np.float32) * np.float32(0.5**0.5)
    return pairs.view(np.complex64)[..., 0]


def draw(chips: int, users: int, width: int, ebn0_db: float, count: int) -> Frames:
    """The symbols come from Sionna's own mapper, so the run also shows that the two agree on the labels."""
    bits = RNG.integers(2, size=(count, users * width)).astype(bool)
    symbols = Mapper("qam", width)(torch.from_numpy(bits.astype(np.float32))).numpy()
    channels = normal(count, chips, users) / np.float32(chips**0.5)
    noise_variance = 10 ** (-ebn0_db / 10) / width
    samples = (channels @ symbols[..., None])[..., 0] + normal(count, chips) * np.float32(noise_variance**0.5)
    return Frames(channels, samples, bits, noise_variance)


def by_sionna(detector: Callable[..., torch.Tensor], frames: Frames) -> tuple[float, Bits]:
    covariance = (frames.noise_variance * torch.eye(frames.samples.shape[1])).to(torch.complex64).expand(BATCH, -1, -1)
    samples = torch.from_numpy(frames.samples).split(BATCH)
    channels = torch.from_numpy(frames.channels).split(BATCH)
    seconds, llrs = [], []
    with torch.no_grad():
        for batch in zip(samples, channels, strict=True):
            start = time.process_time()
            llrs.append(detector(*batch, covariance))
            seconds.append(time.process_time() - start)
    # Its LLRs are ln P(1)/P(0).
    return float(np.median(seconds)) / BATCH, torch.cat(llrs).numpy().reshape(frames.bits.shape) > 0


def by_despread(port: int, detector: str, frames: Frames) -> tuple[float, Bits]:
    def parts(values: Complexes) -> dict[str, object]:
        return {"re": values.real.astype(float).round(6).tolist(), "im": values.imag.astype(float).round(6).tolist()}

    count, chips, users = frames.channels.shape
    request = {
        "codes": parts(frames.channels.transpose(0, 2, 1) * np.float32(chips**0.5)),
        "signal": parts(frames.samples),
        "modulation": f"{2 ** (frames.bits.shape[1] // users)}qam",
        "detector": detector,
        "outputs": ["bits"],
    }
    body = json.dumps(request, separators=(",", ":")).encode()
    replies = [post(port, body) for _ in range(REPEATS)]
    seconds = float(np.median([stages["compute"] for stages, _ in replies])) / 1000
    return seconds / count, np.array([frame["bits"] for frame in replies[0][1]["frames"]], dtype=bool)


def cell(seconds: float, bits: Bits, frames: Frames) -> str:
    by_frame = (bits != frames.bits).mean(axis=1)
    return f"{by_frame.mean():.4f} ± {1.96 * by_frame.std() / len(by_frame) ** 0.5:.4f}, {1e6 * seconds:.0f} µs"


def fading(binary: str) -> None:
    torch.set_num_threads(1)
    ours = ["auto", "ep"]
    titles = ["N × K", "symbols", "Eb/N0", "Sionna K-best", "Sionna LMMSE", "Sionna EP", *(f"`{it}`" for it in ours)]
    print("|", " | ".join(titles), "|\n|" + " --- |" * len(titles))
    with serving(*despread(binary, "--workers", "1", "--max-body", "256MiB")) as (port, _):
        for chips, users, width, ebn0_db, count in CASES:
            frames = draw(chips, users, width, ebn0_db, count)
            peers = [
                KBestDetector("bit", users, K_BEST, "qam", width),
                LinearDetector("lmmse", "bit", "app", "qam", width),
                EPDetector("bit", width),
            ]
            results = [by_sionna(peer, frames) for peer in peers] + [by_despread(port, it, frames) for it in ours]
            cells = [f"{chips} × {users}", f"{2**width}-QAM", f"{ebn0_db} dB", *(cell(*it, frames) for it in results)]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(__doc__, fading)

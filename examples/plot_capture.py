"""Receives a capture, and draws its spectrum and each user's symbols in plot_capture.png. Needs matplotlib.

python examples/plot_capture.py [FILE]

FILE is a recording of Gold codes of degree 6 at 1 Mchip/s that states its sample rate. Without one, a capture is made.
"""

import sys
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import despread

CODES = despread.codes(family="gold", degree=6, users=16)
CHIP_RATE_HZ = 1e6


def three_users() -> NDArray[Any]:
    """At four samples a chip, 10 dB apart, and each with its own delay and carrier."""
    rng = np.random.default_rng(1)
    time = np.arange(400 * 63 * 4)
    samples: NDArray[Any] = rng.standard_normal((time.size, 2)) @ [1, 1j]
    for user, amplitude in [(2, 0.4), (7, 1.26), (11, 4.0)]:
        waveform = np.outer(rng.choice([-1, 1], 400), CODES[user]).ravel().repeat(4)
        samples += amplitude * np.roll(waveform, rng.integers(252)) * np.exp(1j * rng.uniform(-2e-3, 2e-3) * time)
    return samples


if sys.argv[1:]:
    reception = despread.receive(CODES, despread.read(sys.argv[1]), chip_rate=CHIP_RATE_HZ, diagnostics=True)
else:
    reception = despread.receive(CODES, three_users(), sample_rate=4e6, chip_rate=CHIP_RATE_HZ, diagnostics=True)

count = len(reception.transmissions)
figure, axes = plt.subplots(1, 1 + count, figsize=(3.5 * (1 + count), 3.5), layout="constrained", squeeze=False)
spectrum = reception["spectrum"]
axes[0, 0].plot(spectrum.frequencies / 1e6, spectrum.power_db)
axes[0, 0].set(title="Spectrum", xlabel="MHz", ylabel="dB")
for panel, found in zip(axes[0, 1:], reception.transmissions, strict=True):
    print(f"user {found.user}: {found.frequency_offset:+.0f} Hz, Eb/N0 {found.ebn0_db:.1f} dB, {len(found.bits)} bits")
    panel.plot(*found["diagnostics"].matched_filter_constellation.T, ".", color="silver", label="matched filter")
    panel.plot(*found["diagnostics"].constellation.T, ".", label="joint detection")
    panel.set(title=f"User {found.user}", xlabel="I", ylabel="Q", xlim=(-3, 3), ylim=(-3, 3))
    panel.legend()
figure.savefig("plot_capture.png")

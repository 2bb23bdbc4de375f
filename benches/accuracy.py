"""The error rates behind docs/detectors.md and docs/frames.md. Needs numpy and matplotlib.

python benches/accuracy.py target/release/despread [choice] [blind]

choice  the detectors that `auto` picks among, on each kind of codes, told no noise level
blind   draws docs/images/blind.svg: the blind receiver beside one that is told the channel
"""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from serving import RNG, main

CANDIDATES = ["neirotti-saad", "ep", "exact", "matched-filter", "auto"]
BITS = 1_000_000


def simulate(binary: str, flags: str) -> list[dict[str, Any]]:
    command = [binary, "simulate", "--seed", "1", "--format", "json", *flags.split()]
    points: list[dict[str, Any]] = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["points"]
    return points


def choice(binary: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "biased"), np.where(RNG.random((128, 256)) < 0.65, 1, -1))
        np.save(Path(folder, "sticky"), np.cumprod(np.where(RNG.random((128, 256)) < 0.2, -1, 1), axis=1))
        randoms = [
            (16, 8, 0.1),
            (32, 16, 0.1),
            (32, 32, 0.1),
            (64, 32, 0.15),
            (64, 64, 0.1),
            (192, 96, 0.15),
            (128, 192, 0.05),
        ]
        cases = [(f"random, {n} × {k}", f"--chips {n} --users {k}", k, noise) for n, k, noise in randoms] + [
            ("Walsh, 64 × 64", "--family walsh --chips 64 --users 64", 64, 0.2),
            ("Gold, 127 × 127", "--family gold --degree 7 --users 127", 127, 0.15),
            ("65% of chips +1, 256 × 128", f"--codes {folder}/biased.npy", 128, 0.1),
            ("chips repeat 80% of the time, 256 × 128", f"--codes {folder}/sticky.npy", 128, 0.15),
        ]
        print("| codes | noise variance |", " | ".join(f"`{name}`" for name in CANDIDATES), "|")
        print("| --- " * (2 + len(CANDIDATES)) + "|")
        for title, codes, users, noise in cases:
            names = [name for name in CANDIDATES if name != "exact" or users <= 10]
            flags = (
                f"{codes} --noise-variance {noise} --learn-noise --detectors {','.join(names)} --trials {BITS // users}"
            )
            rates = {result["detector"]: f"{result['ber']:.4f}" for result in simulate(binary, flags)[0]["results"]}
            print(f"| {title} | {noise} |", " | ".join(rates.get(name, "") for name in CANDIDATES), "|", flush=True)


def blind(binary: str) -> None:
    channel = "--chips 64 --users 32 --random-phases --frequency-spread 0.02 --ebn0-db=-2:8:1"
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "blind", "font.family": "sans-serif"}
    figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    for panel, modulation in zip(panels, ["bpsk", "qpsk"], strict=True):
        for label, flags, style in [
            ("told the channel", "--frames 400 --trials 60", "k-"),
            ("blind, 400 frames", "--frames 400 --trials 60 --blind", "C0o"),
            ("blind, 100 frames", "--frames 100 --trials 240 --blind", "C1s"),
            ("blind, 32 frames", "--frames 32 --trials 750 --blind", "C2^"),
        ]:
            points = simulate(binary, f"{channel} --modulation {modulation} {flags}")
            rates = [point["results"][0]["ber"] for point in points]
            print(modulation, label, *(f"{rate:.5f}" for rate in rates))
            panel.semilogy([point["ebn0_db"] for point in points], rates, style, label=label, fillstyle="none")
        panel.set(title=f"{modulation.upper()}, 64 chips, 32 users", xlabel="Eb/N0 (dB)")
        panel.grid(color="0.9")
    panels[0].set_ylabel("bit error rate")
    panels[0].legend(frameon=False)
    figure.savefig(Path(__file__).parent.parent / "docs/images/blind.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main(__doc__, choice, blind)

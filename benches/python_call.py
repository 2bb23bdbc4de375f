"""What the Python package adds to the library's time on one 64 x 32 frame: python benches/python_call.py

The library's own time comes from `cargo bench`, in turns with the package's. Each figure is the least of all turns.
"""

import re
import subprocess
import timeit
from collections.abc import Callable
from pathlib import Path

import despread

TURNS = 5
CALLS = 20


def library_microseconds() -> float:
    command = ["cargo", "bench", "--quiet", "--bench", "detect", "cached/64x32x1"]
    table = subprocess.check_output(command, cwd=Path(__file__).parent, text=True)
    return float(re.findall(r"x1 \| ([\d.]+)µs", table)[0])


def microseconds(call: Callable[[], object]) -> float:
    return 1e6 * min(timeit.repeat(call, number=CALLS, repeat=2000)) / CALLS


test = despread.generate(chips=64, users=32, noise_variance=0.25, seed=1)
kept, array, signal = despread.Codes(test.codes), test.codes, test.signal
cases: dict[str, Callable[[], float]] = {
    "The library": library_microseconds,
    "Codes kept": lambda: microseconds(lambda: despread.detect(kept, signal, max_iterations=10, tolerance=0).bits),
    "Codes as an array": lambda: microseconds(
        lambda: despread.detect(array, signal, max_iterations=10, tolerance=0).bits
    ),
}
turns = [[measure() for measure in cases.values()] for _ in range(TURNS)]
least = [min(times) for times in zip(*turns, strict=True)]
for name, time in zip(cases, least, strict=True):
    print(f"| {name} | {time:.1f} µs | {time - least[0]:+.1f} µs |")

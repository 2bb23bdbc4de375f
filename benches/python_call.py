"""What the Python package adds to the library's time: python benches/python_call.py

`cargo bench --bench detect cached/64x32x1` gives the library's own time for the first row.
"""

import timeit
from collections.abc import Callable

import despread


def microseconds(call: Callable[[], object], calls: int) -> float:
    return 1e6 * min(timeit.repeat(call, number=calls, repeat=200)) / calls


test = despread.generate(chips=64, users=32, noise_variance=0.25, seed=1)
codes = despread.Codes(test.codes)
cases: dict[str, Callable[[], object]] = {
    "Codes kept, ten iterations": lambda: despread.detect(codes, test.signal, max_iterations=10, tolerance=0).bits,
    "Codes as an array": lambda: despread.detect(test.codes, test.signal, max_iterations=10, tolerance=0).bits,
    "Codes kept, default options": lambda: despread.detect(codes, test.signal).bits,
}
for name, call in cases.items():
    print(f"| {name} | {microseconds(call, 100):.1f} µs |")

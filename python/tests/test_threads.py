"""Long calls leave the interpreter free, and Ctrl-C ends them."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import despread

NOISE = np.random.default_rng(1).standard_normal((256, 4000), np.float32)
CODES = {"family": "random", "users": 3000, "chips": 4000, "seed": 1}


def push_for_ever():
    receiver = despread.Receiver({"family": "gps-ca"}, sample_rate=4e6)
    while True:
        receiver.push(NOISE.ravel())


@pytest.mark.parametrize(
    "endless",
    [
        lambda: despread.detect(CODES, NOISE, max_iterations=100_000, tolerance=0, outputs=["bits"]),
        lambda: despread.simulate(chips=500, users=125, ebn0_db=3, trials=10**10),
        push_for_ever,
    ],
)
def test_another_thread_runs_meanwhile_and_can_interrupt(endless):
    """Each call would outlast the test's time limit, and the timer can only fire if it gets the GIL."""
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            endless()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.filterwarnings("ignore:not_converged")
def test_threads_may_share_codes_and_samples():
    test = despread.generate(chips=64, users=16, ebn0_db=6, frames=2000, seed=1)
    codes = despread.Codes(test.codes)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: despread.detect(codes, test.signal).llr, range(16)))
    assert all(np.array_equal(llr, results[0]) for llr in results)

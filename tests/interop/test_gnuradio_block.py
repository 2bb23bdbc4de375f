"""Companion compiles the example with the package's block, and Debian's GNU Radio posts the bits that were sent."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from peers import ROOT, localized, run

PYTHON = "/usr/bin/python3"
DELAYS = {0: 17, 2: 60, 3: 101}
SYMBOLS = 2000
SYMBOL_SAMPLES = 31 * 4


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """A home of its own, in which the wheel and its block are installed for the system's Python."""
    home = tmp_path_factory.mktemp("home")
    run("pip", "install", "--no-deps", "--target", home / "packages", os.environ["DESPREAD_WHEEL"])
    environment = {"HOME": str(home), "PYTHONPATH": str(home / "packages")}
    run(PYTHON, "-m", "despread.gnuradio", env=environment)
    return environment


@pytest.fixture
def sent(binary, tmp_path):
    """Writes a capture, and gives each user's bits."""
    rng = np.random.default_rng(1)
    family = ["--family", "gold", "--degree", "5", "--users", "4"]
    codes = np.array(json.loads(run(binary, "codes", *family, "--format", "json"))["codes"])
    bits = {user: rng.integers(2, size=SYMBOLS) for user in DELAYS}
    samples = rng.standard_normal((SYMBOLS * SYMBOL_SAMPLES + 110, 2)) @ [1, 1j]
    for user, delay in DELAYS.items():
        waveform = np.outer(1 - 2 * bits[user], codes[user]).ravel().repeat(4)
        samples[delay : delay + waveform.size] += waveform * np.exp(1e-3j * (user - 1) * np.arange(waveform.size))
    samples.astype("<c8").tofile(tmp_path / "capture.cf32")
    return bits


def pdus(environment, folder, *overflows):
    (folder / "example.grc").write_text(localized(ROOT / "examples/receive_pdus.grc", {"pdus, print]": "pdus, store]"}))
    run(PYTHON, "/usr/bin/grcc", "--output", folder, folder / "example.grc", env=environment)
    run(PYTHON, Path(__file__).with_name("collect_pdus.py"), *overflows, env=environment, cwd=folder, timeout=60)
    return json.loads((folder / "pdus.json").read_text())


def test_each_users_pdus_join_to_its_bits(environment, sent, tmp_path):
    pieces = pdus(environment, tmp_path)
    assert {piece["user"] for piece in pieces} == set(DELAYS)
    for user, delay in DELAYS.items():
        own = [piece for piece in pieces if piece["user"] == user]
        bits = np.concatenate([piece["bits"] for piece in own]).astype(int)
        assert np.array_equal(bits ^ bits[0], sent[user] ^ sent[user][0])
        assert own[0]["start"] == pytest.approx(delay, abs=1)
        assert [piece["last"] for piece in own] == [False] * (len(own) - 1) + [True]


@pytest.mark.usefixtures("sent")
def test_a_time_tag_ends_the_transmissions_unless_it_is_on_the_first_sample(environment, tmp_path):
    overflow = SYMBOLS * SYMBOL_SAMPLES // 2
    ends = sorted(piece["end"] for piece in pdus(environment, tmp_path, 0, overflow) if piece["last"])
    assert ends == pytest.approx([overflow] * 3 + [2 * overflow] * 3, abs=SYMBOL_SAMPLES)

"""Raw captures, made here with NumPy alone."""

import json

import numpy as np
import pytest

import despread

GOLD = {"family": "gold", "degree": 6, "users": 8}
RATES = {"sample_rate": 4e6, "chip_rate": 1e6}
# User, delay in samples, carrier in hertz and amplitude.
USERS = [(1, 37, 900.0, 1.0), (4, 150, -1500.0, 3.0), (6, 201, 200.0, 0.7)]
SYMBOLS = 300


@pytest.fixture(scope="module")
def capture():
    rng = np.random.default_rng(1)
    codes = despread.codes(GOLD)
    bits = {user: rng.integers(2, size=SYMBOLS) for user, *_ in USERS}
    samples = rng.standard_normal((SYMBOLS * 63 * 4 + 250, 2)) @ [1, 1j]
    for user, delay, carrier_hz, amplitude in USERS:
        waveform = np.outer(1 - 2 * bits[user], codes[user]).ravel().repeat(4)
        turns = carrier_hz / RATES["sample_rate"] * np.arange(waveform.size) + rng.random()
        samples[delay : delay + waveform.size] += amplitude * waveform * np.exp(2j * np.pi * turns)
    return samples.astype(np.complex64), bits


def test_the_users_and_bits_are_those_sent_and_those_that_the_command_finds(capture, command, tmp_path):
    samples, bits = capture
    reception = despread.receive(GOLD, samples, **RATES)
    found = sorted(reception.transmissions, key=lambda it: it.user)
    for it, (user, delay, carrier_hz, _) in zip(found, USERS, strict=True):
        assert (it.user, it.prn) == (user, None)
        assert it.start == pytest.approx(delay, abs=1)
        assert it.frequency_offset == pytest.approx(carrier_hz, abs=20)
        assert np.array_equal(it.bits ^ it.bits[0], bits[user] ^ bits[user][0])

    np.save(tmp_path / "capture.npy", samples)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (GOLD | RATES).items()]
    reply = json.loads(command("receive", "capture.npy", *flags, "--format", "json"))
    assert [it["bits"] for it in reply["transmissions"]] == [it.bits.tolist() for it in reception.transmissions]


def test_pieces_join_to_the_whole_however_the_samples_are_cut(capture):
    samples, _ = capture
    receiver = despread.Receiver(despread.Codes(GOLD), **RATES)
    parts = np.split(samples.astype(complex), [0, 1, 1000, 30001])
    pieces = [piece for part in parts for piece in receiver.push(part)] + receiver.finish()
    whole = despread.receive(GOLD, samples, **RATES).transmissions
    assert len(whole) == len(USERS)
    for it in whole:
        own = [piece for piece in pieces if piece.transmission == it.transmission]
        assert np.array_equal(np.concatenate([piece.llr for piece in own]), it.llr)
        assert [bool(piece.last) for piece in own] == [False] * (len(own) - 1) + [True]
    with pytest.raises(despread.Error, match="finished"):
        receiver.push(samples)


def test_a_recording_brings_its_own_rate(capture, tmp_path):
    capture[0].tofile(tmp_path / "capture.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": 4e6}
    (tmp_path / "capture.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    reception = despread.receive(GOLD, despread.read(tmp_path / "capture.sigmf-meta"), chip_rate=1e6, diagnostics=True)
    assert [it.diagnostics.constellation.shape for it in reception.transmissions] == [(SYMBOLS, 2)] * len(USERS)


def test_noise_holds_nobody_and_a_table_is_no_capture():
    noise = np.random.default_rng(2).standard_normal((20000, 2))
    with pytest.warns(despread.ResultWarning, match="nothing_found"):
        assert despread.receive(GOLD, noise @ [1, 1j], samples_per_chip=2).transmissions == []
    with pytest.raises(despread.Error, match=r"I \+ 1j \* Q"):
        despread.receive(GOLD, noise, samples_per_chip=2)
    with pytest.raises(despread.Error, match="samples_per_chip"):
        despread.Receiver(GOLD, sample_per_chip=2)

"""Simulation, theory, codes and files."""

import json
import math
import pickle
import wave

import numpy as np
import pandas as pd
import pytest

import despread


def test_a_simulation_counts_what_the_command_does_and_is_a_table(command):
    flags = ["--chips", 32, "--users", 16, "--ebn0-db", "2,4", "--detectors", "lmmse,ep", "--trials", 200, "--seed", 5]
    points = json.loads(command("simulate", *flags, "--format", "json"))["points"]
    report = despread.simulate(
        chips=32, users=16, ebn0_db=np.arange(2, 5, 2), detectors=("lmmse", "ep"), trials=200, seed=5, workers=3
    )
    table = pd.DataFrame(pickle.loads(pickle.dumps(report)))
    assert table.bit_errors.tolist() == [result["bit_errors"] for point in points for result in point["results"]]
    assert table[["ebn0_db", "detector"]].to_numpy().tolist() == [[2, "lmmse"], [2, "ep"], [4, "lmmse"], [4, "ep"]]
    assert (report.seed, report.points[1].results[0].ber) == (5, table.ber[2])
    assert len(repr(report).splitlines()) == 2 + len(table)


def test_theory_has_the_papers_error_rate_and_the_single_user_bound():
    prediction = despread.theory(load=0.25, noise_variance=0.25, iterations=10)
    assert prediction.ber == pytest.approx(0.02726, abs=1e-5)
    assert prediction.single_user_ber == pytest.approx(math.erfc(math.sqrt(2)) / 2)
    assert prediction.iterations[-1].ber < prediction.iterations[0].ber
    assert despread.theory(load=2, ebn0_db=3).decorrelator_ber is None
    assert not hasattr(prediction, "bre")


def test_the_seed_of_a_test_signal_makes_it_again(command):
    first = despread.generate(chips=8, users=2, ebn0_db=3, frames=4)
    again = json.loads(
        command("generate", "--chips", 8, "--users", 2, "--ebn0-db", 3, "--frames", 4, "--seed", first.seed)
    )
    assert np.array_equal(first.signal, np.float32(again["signal"]))
    assert np.array_equal(first.codes, again["codes"])


def test_the_first_gps_code_begins_as_its_specification_says():
    chips = despread.codes(family="gps-ca", prns=range(1, 3))
    assert chips.shape == (2, 1023)
    assert "".join("01"[chip < 0] for chip in chips[0, :10].tolist()) == format(0o1440, "010b")


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: despread.simulate(chips=8, users=2), "ebn0_db"),
        (lambda: despread.simulate(chips=8, users=2, ebn0_db=1, workers=0), "workers"),
        (lambda: despread.generate(chips=8, users=2, ebn0_db=1, frames=10**13), "frames"),
        (lambda: despread.theory(ebn0_db=1), "load"),
        (lambda: despread.codes(family="golden"), "codes.family"),
        (lambda: despread.read("no such file.wav"), "path"),
    ],
)
def test_bad_input_is_named(call, field):
    with pytest.raises(despread.Error) as caught:
        call()
    assert caught.value.field == field


def test_a_wav_file_brings_its_rate_to_consecutive_samples_only(tmp_path):
    counts = np.arange(-100, 100, dtype="<i2")
    with wave.open(str(tmp_path / "capture.wav"), "wb") as file:
        file.setparams((2, 2, 48000, 0, "NONE", ""))
        file.writeframes(counts.tobytes())
    samples = despread.read(tmp_path / "capture.wav")
    assert samples.dtype == np.complex64
    np.testing.assert_allclose(samples, (counts[::2] + 1j * counts[1::2]) / 32768)
    assert [samples.sample_rate, samples[5:].sample_rate, samples[::2].sample_rate] == [48000, 48000, None]
    assert isinstance(samples.mean(), np.complex64)


def test_raw_samples_need_their_type_and_are_cut_into_the_frames_of_codes(tmp_path):
    samples = np.random.default_rng(1).standard_normal(403)
    samples.tofile(tmp_path / "samples")
    with pytest.raises(despread.Error, match='dtype="cf32_le"'):
        despread.read(tmp_path / "samples")
    with pytest.warns(despread.ResultWarning, match="last 3 samples"):
        frames = despread.read(tmp_path / "samples", dtype="rf64_le", codes=[[1, -1, 1, 1]])
    assert np.array_equal(frames, samples[:400].reshape(100, 4))

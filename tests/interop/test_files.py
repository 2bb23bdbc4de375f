"""Files that SciPy, NumPy, pandas and the sigmf package write give the right bits, by command and by upload."""

import gzip
import json
import wave

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf

from peers import run
from radio import Scene

SCENE = Scene(60)
SAMPLES = SCENE.signal.ravel()
PAIRS = SAMPLES.view("<f4").reshape(-1, 2)
TIMES = np.arange(SAMPLES.size) * 1e-6
CODES = SCENE.codes.astype(int)


def wav_of_24_bits(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 3, 48_000, 0, "NONE", ""))
        file.writeframes((PAIRS * 2**29).astype("<i4").view("u1").reshape(-1, 4)[:, 1:].tobytes())


def sigmf_archive(path):
    sigmf.fromarray(SAMPLES).tofile(path)


SIGNALS = {
    "shorts.wav": lambda path: scipy.io.wavfile.write(path, 2_048_000, (PAIRS * 8000).astype("<i2")),
    "doubles.wav": lambda path: scipy.io.wavfile.write(path, 2_048_000, PAIRS.astype(float)),
    "mono.wav": lambda path: scipy.io.wavfile.write(path, 48_000, SAMPLES.real),
    "wide.wav": wav_of_24_bits,
    "vector.mat": lambda path: scipy.io.savemat(path, {"rx": SAMPLES, "fs": 1e6, "s": {"a": 1}, "c": CODES, "t": "x"}),
    "frames.mat": lambda path: scipy.io.savemat(path, {"rx": SCENE.signal}, do_compression=True),
    "pairs.npz": lambda path: np.savez(path, iq=PAIRS, note="text", codes=CODES),
    "packed.npz": lambda path: np.savez_compressed(path, np.asfortranarray(SCENE.signal)),
    "capture.sigmf": sigmf_archive,
    "capture.sigmf.gz": sigmf_archive,
    "capture.sigmf.zip": sigmf_archive,
    "capture.cf32.gz": lambda path: path.write_bytes(gzip.compress(SAMPLES.tobytes())),
    "swapped.txt.gz": lambda path: np.savetxt(path, np.c_[TIMES, PAIRS[:, ::-1]], header="time q i"),
    "series.csv": lambda path: pd.Series(SAMPLES).to_csv(path, index=False),
    "indexed.csv": lambda path: pd.Series(SAMPLES.real).to_csv(path),
    "scope.csv": lambda path: pd.DataFrame({"Second": TIMES, "Volt": SAMPLES.real}).to_csv(path, index=False),
    "printed.txt": lambda path: path.write_text(np.array2string(SCENE.signal, threshold=10**6)),
}

TABLES = {
    "codes.mat": lambda path: scipy.io.savemat(path, {"C": CODES < 0, "rx": SAMPLES}),
    "codes.npz": lambda path: np.savez(path, codes=CODES, signal=SCENE.signal),
    "truth.csv": lambda path: pd.DataFrame(CODES < 0).to_csv(path),
    "labels.csv": lambda path: pd.DataFrame(CODES, index=[f"User\n{k}" for k in range(6)]).to_csv(path),
    "total.csv": lambda path: pd.DataFrame([*CODES, CODES.sum(0)], index=[*range(6), "Total"]).to_csv(path),
    "repr.txt": lambda path: path.write_text(repr(CODES.astype(np.int8))),
    "list.txt": lambda path: path.write_text(str([list(row) for row in SCENE.codes])),
}


def assert_read(binary, server, signal, codes):
    run(binary, "detect", "--codes", codes, signal, "--output", signal.with_name("bits.npy"))
    assert np.array_equal(np.load(signal.with_name("bits.npy")), SCENE.bits)
    parts = ["-F", f"signal=@{signal}", "-F", f"codes=@{codes}", "-F", "outputs=bits"]
    reply = json.loads(run("curl", "-sS", "--fail-with-body", "--noproxy", "*", f"{server.url}/v1/detect", *parts))
    assert [frame["bits"] for frame in reply["frames"]] == SCENE.bits.tolist()
    assert "dtype_suspect" not in [warning["code"] for warning in reply["warnings"]]


@pytest.mark.parametrize("name", SIGNALS)
def test_samples(binary, server, tmp_path, name):
    SIGNALS[name](tmp_path / name)
    assert_read(binary, server, tmp_path / name, SCENE.save_codes(tmp_path))


@pytest.mark.parametrize("name", TABLES)
def test_codes(binary, server, tmp_path, name):
    TABLES[name](tmp_path / name)
    np.save(tmp_path / "signal.npy", SCENE.signal)
    assert_read(binary, server, tmp_path / "signal.npy", tmp_path / name)


@pytest.mark.parametrize("name", ["made.sigmf", "made.sigmf-meta", "made.npy"])
def test_what_generate_writes_is_read_by_others(binary, tmp_path, name):
    command = [binary, "generate", "--chips", "16", "--users", "4", "--frames", "9", "--ebn0-db", "5", "--complex"]
    signal = json.loads(run(*command, "--seed", "1"))["signal"]
    run(*command, "--seed", "1", "--output", tmp_path / name)
    if name.endswith("npy"):
        samples = np.load(tmp_path / name)
    else:
        recording = sigmf.fromfile(tmp_path / name)
        recording.validate()
        samples = recording.read_samples().reshape(9, 16)
    assert np.array_equal(samples, (np.array(signal["re"]) + 1j * np.array(signal["im"])).astype("c8"))

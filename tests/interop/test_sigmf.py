"""Recordings that the sigmf package writes, and arrays that NumPy writes, are read back."""

import numpy as np
import pytest
from sigmf import SigMFFile

from peers import run
from radio import Scene

SCENE = Scene(300)
PARTS = SCENE.signal.view("<f4")


def detect(binary, folder, path, *flags, codes=None):
    command = [binary, "detect", "--codes", codes or SCENE.save_codes(folder), "--format", "csv", path, *flags]
    return np.loadtxt(run(*command).splitlines(), int, delimiter=",", skiprows=1, usecols=range(1, 7))


def record(data_file, fields, captures):
    recording = SigMFFile(global_info={"core:sample_rate": 1e6} | fields)
    for start, capture in captures.items():
        recording.add_capture(start, capture)
    recording.set_data_file(data_file)
    recording.tofile(data_file.with_suffix(".sigmf-meta"))
    return recording


@pytest.mark.parametrize(
    ("datatype", "samples"),
    [
        ("cf32_le", PARTS),
        ("cf64_be", PARTS.astype(">f8")),
        ("ci16_le", (PARTS * 8000).round().astype("<i2")),
        ("cu8", (PARTS * 80 + 127.5).round().astype("u1")),
        ("ri32_be", (SCENE.signal.real * 1e8).astype(">i4")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_either_file_of_a_recording(binary, tmp_path, datatype, samples):
    samples.tofile(tmp_path / "capture.sigmf-data")
    record(tmp_path / "capture.sigmf-data", {"core:datatype": datatype}, {0: {"core:frequency": 915e6}})
    for name in "capture.sigmf-meta", "capture.sigmf-data":
        assert np.array_equal(detect(binary, tmp_path, tmp_path / name), SCENE.bits)


def test_header_bytes_and_trailing_bytes_are_left_out(binary, tmp_path):
    samples = SCENE.signal.ravel()
    pieces = [b"\xff" * 16, samples[:1001].tobytes(), b"\xff" * 24, samples[1001:].tobytes(), b"\xff" * 8]
    (tmp_path / "capture.dat").write_bytes(b"".join(pieces))
    fields = {"core:datatype": "cf32_le", "core:dataset": "capture.dat", "core:trailing_bytes": 8}
    recording = record(
        tmp_path / "capture.dat", fields, {0: {"core:header_bytes": 16}, 1001: {"core:header_bytes": 24}}
    )
    assert recording.get_capture_byte_boundaries(1) == (16 + 8008 + 24, 16 + 24 + samples.nbytes)
    for name in "capture.sigmf-meta", "capture.dat":
        assert np.array_equal(detect(binary, tmp_path, tmp_path / name), SCENE.bits)


def test_one_channel_of_two(binary, tmp_path):
    np.stack([-SCENE.signal.ravel(), SCENE.signal.ravel()], axis=1).tofile(tmp_path / "capture.sigmf-data")
    record(tmp_path / "capture.sigmf-data", {"core:datatype": "cf32_le", "core:num_channels": 2}, {0: {}})
    assert np.array_equal(detect(binary, tmp_path, tmp_path / "capture.sigmf-meta", "--channel", "1"), SCENE.bits)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("code", "bhilqefdgFDG")
def test_every_numeric_type_that_numpy_saves(binary, tmp_path, code, order):
    dtype = np.dtype(code).newbyteorder(">" if order == "F" else "<")
    signal = 50 * (SCENE.signal if dtype.kind == "c" else SCENE.signal.real)
    np.save(tmp_path / "signal.npy", signal.astype(dtype, order=order))
    np.save(tmp_path / "typed.npy", SCENE.codes.astype(dtype, order=order))
    assert np.array_equal(detect(binary, tmp_path, tmp_path / "signal.npy", codes=tmp_path / "typed.npy"), SCENE.bits)


@pytest.mark.parametrize("code", "?BHIQ")
def test_codes_as_bits_and_samples_as_pairs(binary, tmp_path, code):
    np.save(tmp_path / "bits.npy", (SCENE.codes < 0).astype(code))
    np.save(tmp_path / "signal.npy", np.asfortranarray(PARTS.reshape(300, 32, 2)))
    assert np.array_equal(detect(binary, tmp_path, tmp_path / "signal.npy", codes=tmp_path / "bits.npy"), SCENE.bits)


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_complex_text_as_numpy_writes_it(binary, tmp_path, delimiter):
    np.savetxt(tmp_path / "signal.txt", SCENE.signal, delimiter=delimiter, header="300 frames")
    assert np.array_equal(detect(binary, tmp_path, tmp_path / "signal.txt"), SCENE.bits)

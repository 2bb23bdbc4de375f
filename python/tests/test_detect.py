"""Detection gives the command's bits, from arrays of any kind, and refuses the rest clearly."""

import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

import despread

CODES = [[1, 1, 1, 1], [1, -1, 1, -1]]
SIGNAL = [0.1, 0.9, -0.1, 1.1]
RADIO = {"modulation": "qpsk", "random_phases": True, "power_spread_db": 6, "frequency_spread": 0.01}


def scene(**channel):
    return despread.generate(chips=32, users=8, ebn0_db=5, frames=300, seed=1, **channel)


def as_json(value):
    return {"re": value.real.tolist(), "im": value.imag.tolist()} if np.iscomplexobj(value) else value.tolist()


@pytest.mark.filterwarnings("ignore::despread.ResultWarning")
@pytest.mark.parametrize("detector", ["neirotti-saad", "ep", "matched-filter"])
@pytest.mark.parametrize("channel", [{}, RADIO])
def test_the_result_is_the_commands(command, tmp_path, channel, detector):
    request = scene(**channel) | {"detector": detector}
    (tmp_path / "request.json").write_text(json.dumps(request, default=as_json))
    lines = command("detect", "request.json", "--format", "ndjson", "--outputs", "bits,llr").splitlines()
    frames = [json.loads(line) for line in lines]

    result = despread.detect(**request)
    assert result.bits.tolist() == [frame["bits"] for frame in frames]
    np.testing.assert_allclose(result.llr, [frame["llr"] for frame in frames], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(result.noise_variance, [frame["noise_variance"] for frame in frames], rtol=1e-4)
    assert np.array_equal(result.symbols, 1 - 2 * result.bits.astype(int))
    assert 0 < result.bit_errors == (result.symbols != request["sent"]).sum()


@pytest.mark.filterwarnings("ignore::despread.ResultWarning")
def test_estimated_gains_are_the_ones_that_were_drawn():
    test = scene(random_phases=True)
    channel = despread.detect(test.codes, test.signal, gains="estimate", pilots=test.sent[:8]).channel
    np.testing.assert_allclose([user.amplitude * np.exp(1j * user.phase) for user in channel], test.gains, atol=0.25)


def test_orthogonal_users_get_the_llrs_of_the_closed_form():
    priors = np.array([0.5, -1.0])
    result = despread.detect(CODES, SIGNAL, detector="exact", noise_variance=0.5, priors=priors)
    np.testing.assert_allclose(result.extrinsic, [[4, -4]], rtol=1e-5)
    np.testing.assert_allclose(result.llr, [[4.5, -5]], rtol=1e-5)
    assert (result.detector, result.users, result.chips, result.stop.tolist()) == ("exact", 2, 4, ["converged"])


@pytest.mark.filterwarnings("ignore:not_converged")
def test_iterations_are_recorded_unless_outputs_leaves_them_out():
    test = scene()
    result = despread.detect(**test, max_iterations=np.int64(3), tolerance=0)
    assert result.iteration_count.tolist() == [len(steps) for steps in result.iterations] == [3] * 300
    assert sum(frame.iterations[-1].bit_errors for frame in result.frames) == result.bit_errors
    assert despread.detect(test.codes, test.signal, outputs=["bits"]).iterations == [[]] * 300


@pytest.mark.filterwarnings("ignore::despread.ResultWarning")
def test_options_mean_the_same_as_arrays_and_as_lists():
    test = scene(**RADIO)
    arrays = {"gains": test.gains, "frequency_offsets": test["frequency_offsets"], "tolerance": 0.01}
    lists = {name: np.asarray(value).tolist() for name, value in arrays.items()} | {"tolerance": np.float32(0.01)}
    first, second = (despread.detect(test.codes, test.signal, modulation="qpsk", **form) for form in (arrays, lists))
    assert np.array_equal(first.llr, second.llr)
    assert (first.symbols != test.sent).mean() < 0.02


@pytest.mark.parametrize("dtype", ["i1", ">i4", "f2", "f8", "c8"])
def test_codes_that_change_in_place_are_prepared_again(dtype):
    codes = np.array(CODES, dtype)
    assert despread.detect(codes, SIGNAL).bits.tolist() == [[0, 1]]
    codes[1] *= -1
    assert despread.detect(codes, SIGNAL).bits.tolist() == [[0, 0]]


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def field_of_records(array):
    records = np.zeros(array.shape, [("flag", "f4"), ("value", array.dtype)])
    records["value"] = array
    return records["value"]


LAYOUTS = [
    np.asfortranarray,
    np.ndarray.tolist,
    misaligned,
    field_of_records,
    lambda array: array[::-1, ::-1].copy()[::-1, ::-1],
    lambda array: array.astype(array.dtype.newbyteorder()),
    lambda array: array.astype(np.result_type(array, np.float64)),
    lambda array: array.astype(np.result_type(array, np.longdouble)),
    lambda array: array.astype(object),
    lambda array: {"re": array.real, "im": array.imag} if np.iscomplexobj(array) else {"re": array},
]


@pytest.mark.filterwarnings("ignore::despread.ResultWarning")
@pytest.mark.parametrize("scale", [1, 2.0**-40, 2.0**30])
@pytest.mark.parametrize("channel", [{}, RADIO])
def test_any_layout_of_the_same_numbers_gives_the_same_llrs(channel, scale):
    test = scene(**channel)
    test["signal"] = test.signal * np.float32(scale)
    llr = despread.detect(**test).llr
    for layout in LAYOUTS:
        assert np.array_equal(
            despread.detect(**test | {name: layout(test[name]) for name in ("codes", "signal")}).llr, llr
        )


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float16])
def test_integers_and_halves_are_taken_as_they_are(dtype):
    result = despread.detect(np.array(CODES, dtype), np.array([0, 10, 0, 10], dtype), gains=10)
    assert result.bits.tolist() == [[0, 1]]


def test_codes_are_the_same_prepared_described_stored_or_changed_in_place(tmp_path):
    family = {"family": "gold", "degree": 5, "users": 4}
    table = despread.codes(**family)
    test = despread.generate(codes=despread.Codes(family), ebn0_db=20, frames=20, seed=2)
    np.savetxt(tmp_path / "codes.csv", table, delimiter=",")
    kept = despread.Codes(table)
    for codes in [family, kept, pickle.loads(pickle.dumps(kept)), {"bits": table < 0}, tmp_path / "codes.csv", table]:
        assert np.array_equal(despread.detect(codes, test.signal).symbols, test.sent)
    table *= -1
    assert np.array_equal(despread.detect(table, test.signal).symbols, -test.sent)
    assert np.array_equal(np.asarray(pickle.loads(pickle.dumps(kept))), -table)


def test_warnings_point_at_the_caller():
    with pytest.warns(despread.ResultWarning, match="binary_codes") as caught:
        result = despread.detect([[0, 0, 0, 0], [0, 1, 0, 1]], SIGNAL)
    assert [(it.filename, it.message.code) for it in caught] == [(__file__, "binary_codes")]
    assert result.warnings[0].code == "binary_codes"
    assert "bits=<1 × 2 uint8>" in repr(result)


@pytest.mark.parametrize(
    ("changes", "code", "field", "words"),
    [
        ({"detecter": "ep"}, "unknown_field", "detecter", "detector"),
        ({"detector": "best"}, "invalid_value", "detector", "neirotti-saad"),
        ({"detector": "lmmse"}, "missing_field", "noise_variance", "lmmse"),
        ({"tolerance": float("nan")}, "invalid_value", "tolerance", "finite"),
        ({"max_iterations": 2.5}, "invalid_value", "max_iterations", "2.5"),
        ({"signal": SIGNAL[:3]}, "shape_mismatch", "signal", "3"),
        ({"signal": np.float32([0, 1, np.nan, 1])}, "invalid_value", "signal", "[0][2]"),
        ({"signal": np.zeros((0, 4), np.complex64)}, "shape_mismatch", "signal", "empty"),
        ({"signal": [SIGNAL, [1]]}, "shape_mismatch", "signal", "one length"),
        ({"signal": "capture.wav"}, "invalid_value", "signal", "str"),
        ({"signal": np.ma.masked_greater(SIGNAL, 1)}, "invalid_value", "signal", "masked"),
        ({"signal": np.broadcast_to(1.0, (1 << 40, 4))}, "too_large", "signal", "memory"),
        ({"codes": {"family": "random", "users": 1 << 30, "chips": 1 << 30}}, "too_large", "codes", "limit"),
        ({"priors": [1j, 0]}, "invalid_value", "priors", "complex"),
        ({"gains": object()}, "invalid_value", "gains", "object"),
    ],
)
def test_bad_input_is_named(changes, code, field, words):
    with pytest.raises(despread.Error) as caught:
        despread.detect(**{"codes": CODES, "signal": SIGNAL} | changes)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.field) == (code, field)
    assert words in str(error)


def test_any_mixture_of_odd_values_gives_finite_numbers_or_an_error():
    endless = []
    endless.append(endless)
    odd = [None, True, -1, 0, 1, 2, 1e-320, 1e308, 10**400, 1j, "", "ep", "estimate", b"x", "\ud800", [], [[]], {}]
    odd += [endless, {1: 2}, {"re": [1, 2]}, [1, -1], [[1, -1]], [1j, 1], np.ones((2, 2, 4)), np.full(4, 3e38, "f4")]
    names = ["codes", "signal", "detector", "noise_variance", "gains", "priors", "sent", "frequency_offsets", "outputs"]
    rng = np.random.default_rng(3)
    answered = 0
    for _ in range(3000):
        changes = {str(name): odd[rng.integers(len(odd))] for name in rng.choice(names, rng.integers(1, 3))}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", despread.ResultWarning)
            try:
                result = despread.detect(**{"codes": CODES, "signal": SIGNAL} | changes)
            except despread.Error:
                continue
        assert np.isfinite(result.llr).all(), changes
        answered += 1
    assert answered > 100


MEMORY = """
import resource, sys
import numpy as np
import despread

codes = despread.codes(family="random", users=2, chips=1024, seed=1)
signal = np.empty((16384, 1024), sys.argv[1])
signal[:] = despread.generate(codes=codes, ebn0_db=10, seed=1).signal
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
despread.detect(codes, signal, outputs=["bits"])
print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / signal.nbytes)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is in other units elsewhere")
@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_single_precision_is_not_copied(dtype):
    assert float(subprocess.check_output([sys.executable, "-W", "ignore", "-c", MEMORY, dtype])) < 0.4


def test_codes_for_each_frame_stay_whole_as_arrays_and_as_files(tmp_path):
    test = despread.generate(chips=16, users=4, modulation="16qam", rayleigh=True, ebn0_db=25, frames=40, seed=1)
    assert test.codes.shape == (40, 4, 16)
    assert not np.allclose(test.codes[0], test.codes[1])
    np.testing.assert_allclose(np.asarray(despread.Codes(test.codes)), test.codes, rtol=1e-6)
    np.save(tmp_path / "codes.npy", test.codes)
    for codes in test.codes, test.codes.astype(np.complex64), as_json(test.codes), tmp_path / "codes.npy":
        result = despread.detect(codes, test.signal, modulation="16qam", detector="ep")
        assert np.array_equal(result.symbols, test.sent)

"""Debian's GNU Radio runs the example flowgraphs headless, and the bits come back right."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from peers import ROOT, free_port, localized, run, wait_for
from radio import Scene

PYTHON = "/usr/bin/python3"
GOLD = ["--family", "gold", "--degree", "5", "--users", "4"]
WORDS = np.unpackbits(np.frombuffer(b"north east  south west  ", np.uint8)).reshape(4, -1).T
TEXTS = [
    b"North here, and louder than anyone.",
    b"East here, under the loud one.",
    b"South here, with a fast clock.",
    b"West here, well off the carrier.",
]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Where grcc keeps its index of blocks, which takes seconds to make."""
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="module")
def flowgraph(tmp_path_factory, home):
    """Compiles the example, with other settings of its sink."""

    def flowgraph(sink="push", tags=True):
        folder = tmp_path_factory.mktemp("flowgraph")
        changes = {"zeromq_push_sink": f"zeromq_{sink}_sink", "pass_tags: 'True'": f"pass_tags: '{tags}'"}
        (folder / "example.grc").write_text(localized(ROOT / "examples/four_users.grc", changes))
        run(PYTHON, "/usr/bin/grcc", "--output", folder, folder / "example.grc", env={"HOME": str(home)})
        return [PYTHON, folder / "four_users.py"]

    return flowgraph


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def detect(spawn, binary, tmp_path):
    return lambda *flags: spawn(binary, "detect", "--outputs", "bits", "--output", tmp_path / "out.ndjson", *flags)


def received(folder):
    """The numbers of the frames, and their bits."""
    frames = [json.loads(line) for line in (folder / "out.ndjson").read_text().splitlines()]
    return np.array([frame["frame"] for frame in frames]), np.array([frame["bits"] for frame in frames])


@pytest.mark.parametrize("tags", [False, True])
def test_a_flowgraph_that_starts_late_and_restarts(flowgraph, detect, address, tmp_path, tags):
    command = [*flowgraph(tags=tags), "--address", address, "--frames", "5000"]
    detector = detect(*GOLD, address, "--max-frames", "10000")
    wait_for(lambda: "waiting for" in detector.output(), "the detector to start")
    run(*command)
    wait_for(lambda: "has left" in detector.output(), "the detector to notice")
    assert "warning" not in detector.output()
    run(*command)

    assert detector.wait() == 0
    numbers, bits = received(tmp_path)
    assert numbers.tolist() == 2 * list(range(5000))
    assert np.array_equal(bits, WORDS[numbers % len(WORDS)])
    assert ("alignment may have been lost" in detector.output()) == (not tags)


def test_tags_align_a_late_subscriber(flowgraph, spawn, detect, address, tmp_path):
    spawn(*flowgraph("pub"), "--address", address, "--frames", "2000000").wait_for_port(int(address.split(":")[2]))
    # The first subscriber proves that the second is late.
    for _ in range(2):
        assert detect(*GOLD, address, "--max-frames", "2000").wait() == 0
    numbers, bits = received(tmp_path)
    assert numbers[0] >= 2000
    assert np.array_equal(bits, WORDS[numbers % len(WORDS)])


@pytest.mark.parametrize("vector", [1, 32])
def test_tags_of_every_kind_pass_and_the_bits_return_to_a_flowgraph(spawn, binary, address, tmp_path, vector):
    scene, back = Scene(3000), f"tcp://127.0.0.1:{free_port()}"
    scene.signal.tofile(tmp_path / "samples")
    detector = spawn(binary, "detect", "--codes", scene.save_codes(tmp_path), address, "--push", back)
    script = Path(__file__).with_name("round_trip.py")
    run(PYTHON, script, tmp_path / "samples", vector, address, back, scene.bits.size, tmp_path / "bits", timeout=60)
    assert np.array_equal(np.fromfile(tmp_path / "bits", np.uint8), scene.bits.ravel())
    assert "warning" not in detector.output()


def test_a_file_meta_sink_with_an_overflow(binary, tmp_path):
    scene = Scene(300)
    np.delete(scene.signal.ravel(), np.s_[3210:6400]).tofile(tmp_path / "samples")
    run(PYTHON, Path(__file__).with_name("file_meta.py"), tmp_path / "samples", 3210, 6400, tmp_path / "capture")
    flags = ["--codes", scene.save_codes(tmp_path), "--dtype", "cf32_le", "--output", tmp_path / "out.ndjson"]
    run(binary, "detect", *flags, tmp_path / "capture")
    numbers, bits = received(tmp_path)
    assert numbers.tolist() == [*range(100), *range(200, 300)]
    assert np.array_equal(bits, scene.bits[numbers])


@pytest.fixture(scope="module")
def stations(tmp_path_factory, home):
    folder = tmp_path_factory.mktemp("stations")
    run(PYTHON, "/usr/bin/grcc", "--output", folder, ROOT / "examples/stations.grc", env={"HOME": str(home)})
    return [PYTHON, folder / "stations.py"]


def documented_receiver(address):
    manual = localized(ROOT / "docs/radio.md", {"tcp://127.0.0.1:5555": address, "\\\n": ""})
    return re.search(r"^despread (receive --family gold.*)$", manual, re.MULTILINE)[1].split()


def test_every_stations_text_is_read_back(stations, spawn, binary, address):
    spawn(*stations, "--address", address)
    rows = [
        line.split(maxsplit=10) for line in run(binary, *documented_receiver(address), timeout=120).splitlines()[1:]
    ]
    assert [(int(row[0]), row[10].encode()) for row in rows] == list(enumerate(TEXTS))
    assert [float(row[2]) for row in rows] == pytest.approx([90, -210, 35, 480], abs=3)
    assert [float(row[3]) for row in rows] == pytest.approx([-12, 20, 60, -35], abs=8)
    assert [float(row[5]) for row in rows] == pytest.approx([34, 14, 14, 14], abs=1)


def test_the_stations_bits_return_to_a_flowgraph_as_pdus(stations, spawn, binary, address):
    back = f"tcp://127.0.0.1:{free_port()}"
    spawn(binary, *documented_receiver(address), "--push", back)
    spawn(*stations, "--address", address)
    pdus = json.loads(run(PYTHON, Path(__file__).with_name("pdu_reader.py"), back, len(TEXTS), timeout=120))
    for user, text in enumerate(TEXTS):
        own = [pdu for pdu in pdus if pdu["user"] == user]
        assert np.packbits([bit for pdu in own for bit in pdu["bits"]]).tobytes() == bytes.fromhex("1ACFFC1D") + text
        assert own[-1]["polarity_known"] is True
        assert own[0]["ebn0_db"] > 12

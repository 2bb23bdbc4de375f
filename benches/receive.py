"""The receiver of raw captures: its speed beside NumPy and GNSS-SDR, how it scales, and what joint detection buys.

    pip install grpcio grpcio-tools matplotlib numpy scipy
    python benches/receive.py target/release/despread [numpy] [gnss_sdr] [growth] [workers] [packets] [ten_minutes]

`gnss_sdr` needs the Debian package of that name. `packets` draws docs/images/packets.svg. `ten_minutes` reads peak
memory from /proc, so it needs Linux.
"""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import grpc
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from serving import despread, main, post, serving

ROOT = Path(__file__).resolve().parents[1]
GPS_SAMPLE_RATE = 4e6
SKY = f"--family gps-ca --samples-per-chip {GPS_SAMPLE_RATE / 1.023e6} --ebn0-db 25 --power-spread-db 8"
CROWD = "--users 56 --active 48 --ebn0-db 6 --symbols 2000"
PREAMBLE = "00011010110011111111110000011101"
REPEATS = 7


def run(binary: str, arguments: str) -> bytes:
    return subprocess.run([binary, *arguments.split()], capture_output=True, check=True).stdout


def request(binary: str, scene: str) -> bytes:
    """A generated capture, as a body for /v1/receive."""
    with tempfile.TemporaryDirectory() as folder:
        run(binary, f"generate capture --seed 1 {scene} -o {folder}/request.json")
        return Path(folder, "request.json").read_bytes()


def samples_of(binary: str, scene: str) -> NDArray[np.complex64]:
    return np.frombuffer(run(binary, f"generate capture --seed 1 {scene}"), np.complex64)


def codes_of(binary: str, family: str) -> NDArray[np.float32]:
    return np.array(json.loads(run(binary, f"codes {family}"))["codes"], np.float32)


def receive(port: int, body: bytes) -> tuple[float, list[dict[str, Any]]]:
    """The seconds of computing, and who was found."""
    stages, reply = post(port, body, "/v1/receive")
    return stages["compute"] / 1000, reply["transmissions"]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def gps_search(samples: NDArray[np.complex64], replicas: NDArray[np.complex64]) -> None:
    """The textbook search and no more: 40 periods, added in power, every 500 Hz within 5 kHz."""
    periods = samples[: 40 * replicas.shape[1]].reshape(40, -1)
    instants = np.arange(replicas.shape[1]) / GPS_SAMPLE_RATE
    for doppler in np.linspace(-5e3, 5e3, 21):
        spectra = fft.fft(periods * np.exp(-2j * np.pi * doppler * instants).astype(np.complex64))
        for replica in replicas:
            np.argmax(np.sum(np.abs(fft.ifft(spectra * replica, overwrite_x=True)) ** 2, axis=0))


def matched_filter_bank(samples: NDArray[np.complex64], codes: NDArray[np.float32], users: list[Any]) -> None:
    """One pass of despreading for each user, whose delay, clock and carrier are given."""
    length = codes.shape[1]
    steps, short_steps = np.arange(len(samples), dtype=np.float64), np.arange(len(samples), dtype=np.float32)
    for user in users:
        first = int(user["start"]) + 1
        count = int(user["end"]) - first
        chips_a_sample = len(user["bits"]) * length / (user["end"] - user["start"])
        chips = (steps[:count] * chips_a_sample + (first - user["start"]) * chips_a_sample).astype(np.intp)
        radians = short_steps[:count] * np.float32(-2 * np.pi * user["frequency_offset"] / 2.5e6)
        code = np.tile(codes[user["user"]], len(user["bits"]) + 1).take(chips)
        replica = np.empty(count, np.complex64)
        replica.real, replica.imag = np.cos(radians) * code, np.sin(radians) * code
        edges = np.arange(len(user["bits"]) - 1) * length / chips_a_sample
        np.add.reduceat(samples[first : first + len(replica)] * replica, edges.astype(int))


def numpy(binary: str) -> None:
    sky = f"{SKY} --active 8 --symbols 5"
    satellites = codes_of(binary, "--family gps-ca --prns " + ",".join(map(str, range(1, 33))))
    replicas = fft.fft(satellites[:, np.arange(4000) * 1023 // 4000]).conj()
    crowd = request(binary, CROWD)
    codes = codes_of(binary, "--family random --users 56 --chips 63")
    with serving(*despread(binary, "--workers", "1")) as (port, _):
        bank = partial(matched_filter_bank, samples_of(binary, CROWD), codes, receive(port, crowd)[1])
        races = {
            "100 ms of GPS": (request(binary, sky), 8, partial(gps_search, samples_of(binary, sky), replicas)),
            "48 users for 126 ms": (crowd, 48, bank),
        }
        for name, (body, users, peer) in races.items():
            assert len(receive(port, body)[1]) == users
            pairs = [(receive(port, body)[0], seconds(peer)) for _ in range(REPEATS)]
            ours, theirs = np.median(pairs, axis=0)
            print(f"{name:22}{1000 * ours:7.0f} ms   NumPy {1000 * theirs:5.0f} ms   {theirs / ours:.1f}x")


def cpu_seconds(command: list[str], folder: str) -> tuple[float, str]:
    """The processor time of a command, over all its threads, and what it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=folder, capture_output=True, check=True, text=True, timeout=300)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def gnss_sdr(binary: str) -> None:
    prns = [2, 5, 9, 12, 17, 23, 28, 31]
    listed = ",".join(map(str, prns))
    settings = {
        "GNSS-SDR.internal_fs_sps": int(GPS_SAMPLE_RATE),
        "SignalSource.implementation": "File_Signal_Source",
        "SignalSource.filename": "sky.cf32",
        "SignalSource.item_type": "gr_complex",
        "SignalSource.sampling_frequency": int(GPS_SAMPLE_RATE),
        "SignalConditioner.implementation": "Pass_Through",
        "Channels_1C.count": len(prns),
        "Channels.in_acquisition": len(prns),
        "Acquisition_1C.implementation": "GPS_L1_CA_PCPS_Acquisition",
        "Acquisition_1C.pfa": 0.001,
        "Acquisition_1C.doppler_max": 5000,
        "Acquisition_1C.doppler_step": 250,
        "Tracking_1C.implementation": "GPS_L1_CA_DLL_PLL_Tracking",
        "Tracking_1C.pll_bw_hz": 40,
        "Tracking_1C.dll_bw_hz": 4,
        "TelemetryDecoder_1C.implementation": "GPS_L1_CA_Telemetry_Decoder",
        "Observables.implementation": "Hybrid_Observables",
        "PVT.implementation": "RTKLIB_PVT",
        "PVT.output_enabled": "false",
    } | {f"Channel{channel}.satellite": prn for channel, prn in enumerate(prns)}
    with tempfile.TemporaryDirectory() as folder:
        run(binary, f"generate capture --seed 1 {SKY} --prns {listed} --symbols 400 -o {folder}/sky.cf32")
        lines = [f"{name}={value}\n" for name, value in settings.items()]
        Path(folder, "sky.conf").write_text("".join(["[GNSS-SDR]\n", *lines]))
        peer = ["gnss-sdr", "--config_file=sky.conf", "--log_dir=.", "--keyboard=false"]
        ours = [os.path.realpath(binary), "receive", "sky.cf32", "--family=gps-ca", "--sample-rate=4e6", "--workers=1"]
        rounds = []
        for _ in range(3):
            theirs, log = cpu_seconds(peer, folder)
            named, reply = cpu_seconds([*ours, "--format=json", f"--prns={listed}"], folder)
            assert [found["prn"] for found in json.loads(reply)["transmissions"]] == prns
            rounds.append((theirs, named, cpu_seconds(ours, folder)[0]))
    theirs, named, unnamed = np.median(rounds, axis=0)
    tracked = set(re.findall(r"Tracking of .*? PRN (\d+)", log))
    print(f"GNSS-SDR, given the PRNs   {theirs:5.2f} s, tracking {len(tracked)}, losing {log.count('Loss of lock')}")
    print(f"despread, given the PRNs   {named:5.2f} s   {theirs / named:.1f}x")
    print(f"despread, searching all 32 {unnamed:5.2f} s   {theirs / unnamed:.1f}x")


def growth(binary: str) -> None:
    scenes = {
        "16 users among 24 codes of 255 chips, 400 symbols": "--users 24 --active 16 --symbols 400",
        "ten times the users": "--users 168 --active 160 --symbols 400",
        "ten times the candidates": "--users 240 --active 16 --symbols 400",
        "ten times the length": "--users 24 --active 16 --symbols 4000",
    }
    with serving(*despread(binary, "--workers", "1")) as (port, _):
        base = 0.0
        for name, scene in scenes.items():
            body = request(binary, f"--chips 255 --ebn0-db 8 {scene}")
            took = median(receive(port, body)[0] for _ in range(3))
            base = base or took
            print(f"{name:52}{1000 * took:7.0f} ms  {took / base:5.1f}x  {len(receive(port, body)[1])} found")


def workers(binary: str) -> None:
    scenes = {"100 ms of GPS": f"{SKY} --active 8 --symbols 5", "2 s of GPS": f"{SKY} --active 8 --symbols 100"}
    with (
        serving(*despread(binary, "--workers", "1", "--max-body", "256MiB")) as (one, _),
        serving(*despread(binary, "--workers", "2", "--max-body", "256MiB")) as (two, _),
    ):
        for name, scene in (scenes | {"48 users": CROWD}).items():
            body = request(binary, scene)
            pairs = [(receive(one, body)[0], receive(two, body)[0]) for _ in range(4 * REPEATS)]
            alone, shared = np.median(pairs, axis=0)
            print(f"{name:16}{1000 * alone:7.0f} ms, and {1000 * shared:5.0f} ms on two workers: {alone / shared:.2f}x")


def packets(binary: str) -> None:
    users, burst, symbols, trials = 96, 128, 1500, 2
    scene = f"--users {users} --burst-symbols {burst} --symbols {symbols} --preamble {PREAMBLE} --power-spread-db 10"
    rows = []
    for duty in 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9:
        settings = f"{scene} --duty {duty} --ebn0-db 10 --trials {trials} --seed 1"
        point = json.loads(run(binary, f"simulate capture {settings} --format json"))["points"][0]
        rows.append([point[name] * burst / (symbols * trials) for name in ("bursts", "whole", "matched_filter_whole")])
        print("offered {:5.1f}   joint {:5.1f}   matched filter {:5.1f}".format(*rows[-1]), flush=True)
    offered, joint, matched = np.transpose(rows)
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "despread", "font.family": "sans-serif"}
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    axes.plot(offered, offered, "--", color="grey", label="every packet")
    axes.plot(offered, joint, "o-", label="joint detection")
    axes.plot(offered, matched, "s-", label="matched filter")
    axes.set(xlabel="packets offered in the time of one packet", ylabel="packets received without error")
    axes.set(xlim=0, ylim=0)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(ROOT / "docs/images/packets.svg", metadata={"Date": None, "Creator": None})


def ten_minutes(binary: str) -> None:
    sys.path.append(str(ROOT / "proto"))
    messages, services = grpc.protos_and_services("despread/v1/despread.proto")
    chip_rate, sample_rate, burst = 1e5, 2.5e5, 200
    family = "--family gold --degree 6 --users 8"
    scene = f"{family} --chip-rate {chip_rate} --burst-symbols {burst} --preamble {PREAMBLE} --ebn0-db 12"
    scene += f" --power-spread-db 15 --phase-noise 0.02 --symbols {round(600 * chip_rate / 63)}"
    options = {"sample_rate": sample_rate, "chip_rate": chip_rate, "pulse": "rrc", "outputs": ["bits"]}
    options |= {"preamble": [bytes(map(int, PREAMBLE))]}
    config = {"codes": {"family": {"family": "gold", "degree": 6, "users": 8}}, "dtype": "cf32_le", "options": options}
    with (
        serving(*despread(binary)) as (port, pid),
        subprocess.Popen([binary, "generate", "capture", "--seed=1", *scene.split()], stdout=subprocess.PIPE) as radio,
        grpc.insecure_channel(f"127.0.0.1:{port}") as channel,
    ):

        def requests() -> Iterator[object]:
            assert radio.stdout
            yield messages.ReceiveStreamRequest(config=config)
            while samples := radio.stdout.read(1 << 18):
                yield messages.ReceiveStreamRequest(samples=samples)

        ended, known, minute, start = 0, 0, 1, time.perf_counter()
        for reply in services.DespreadStub(channel).ReceiveStream(requests()):
            for piece in (piece for piece in reply.pieces if piece.last):
                ended += 1
                known += piece.polarity == "known"
                if piece.end > (60 * minute - 1) * sample_rate:
                    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024
                    took = time.perf_counter() - start
                    print(f"minute {minute:2}: {ended} packets, {known} with a preamble, {peak:.1f} MiB, {took:.0f} s")
                    minute += 1
            for warning in reply.warnings:
                print(warning.code, warning.detail)


if __name__ == "__main__":
    main(__doc__, numpy, gnss_sdr, growth, workers, packets, ten_minutes)

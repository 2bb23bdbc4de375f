"""Throughput and memory of a pipe and of a gRPC stream, against the library's own frame rate in the same run.

    pip install grpcio grpcio-tools numpy
    python benches/stream.py [--megabytes 100 1000] [--ebn0-db 8]

32 users on 64 random chips with a known gain, ci16_le in and only bits out. Every bit is compared with what was
sent. It exits with 1 if a transport has less than half the library's rate, or if its memory grows with the input.
It reads peak memory from /proc, so it needs Linux.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path

import grpc
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
BINARY, BASELINE = ROOT / "target/release/despread", ROOT / "target/release/examples/frame_rate"
USERS, CHIPS, SEED, GAIN = 32, 64, 1, 0.25
FAMILY = ["--family", "random", "--users", str(USERS), "--chips", str(CHIPS), "--code-seed", str(SEED)]
FRAME_BYTES, BLOCK_FRAMES, MESSAGE_BYTES = 4 * CHIPS, 1 << 15, 1 << 20

sys.path.append(str(ROOT / "proto"))
messages, services = grpc.protos_and_services("despread/v1/despread.proto")


@dataclass
class Scene:
    """A block of frames, which is sent again and again."""

    samples: bytes
    bits: bytes

    def count_errors(self, pieces: Iterable[bytes], blocks: int) -> int:
        sent, found = np.frombuffer(self.bits, np.uint8), np.frombuffer(b"".join(pieces), np.uint8)
        return int(np.count_nonzero(found.reshape(blocks, sent.size) != sent))


@dataclass
class Run:
    seconds: float
    peak_bytes: int
    output: list[bytes]


def make_scene(ebn0_db: float) -> Scene:
    codes = np.array(json.loads(subprocess.check_output([BINARY, "codes", *FAMILY]))["codes"])
    rng = np.random.default_rng(SEED)
    bits = rng.integers(0, 2, (BLOCK_FRAMES, USERS))
    parts = rng.normal(0, np.sqrt(0.5 * 10 ** (-ebn0_db / 10)), (BLOCK_FRAMES, CHIPS, 2))
    parts[..., 0] += (1 - 2 * bits) @ codes / np.sqrt(CHIPS)
    samples = np.clip(np.round(32768 * GAIN * parts), -32768, 32767).astype("<i2")
    return Scene(samples.tobytes(), bits.astype(np.uint8).tobytes())


def peak_bytes(pid: int) -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def library_rate(scene: Scene) -> float:
    with tempfile.NamedTemporaryFile() as file:
        file.writelines(repeat(scene.samples, 12))
        file.flush()
        return float(subprocess.check_output([BASELINE, file.name, *map(str, (USERS, CHIPS, SEED, GAIN))]))


def through_pipe(scene: Scene, blocks: int) -> Run:
    command = [str(BINARY), "detect", *FAMILY, "--gains", str(GAIN), "--dtype", "ci16_le", "--format", "bits", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdin
        assert child.stdout
        writer = threading.Thread(target=child.stdin.writelines, args=[repeat(scene.samples, blocks)])
        start = time.perf_counter()
        writer.start()
        output = [child.stdout.read(len(scene.bits)) for _ in range(blocks)]
        writer.join()
        return Run(time.perf_counter() - start, peak_bytes(child.pid), output)


def through_grpc(scene: Scene, blocks: int) -> Run:
    codes = {"family": {"family": "random", "users": USERS, "chips": CHIPS, "seed": SEED}}
    config = {"codes": codes, "dtype": "ci16_le", "options": {"gains": {"re": [GAIN]}, "outputs": ["bits"]}}
    starts = range(0, len(scene.samples), MESSAGE_BYTES)
    block = [messages.DetectStreamRequest(samples=scene.samples[at : at + MESSAGE_BYTES]) for at in starts]
    requests: Iterator[object] = chain([messages.DetectStreamRequest(config=config)], *repeat(block, blocks))
    command = [str(BINARY), "serve", "--listen", "127.0.0.1:0", "--workers", "1", "--log-level", "warn"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            with grpc.insecure_channel(re.findall(r"http://(\S+)", server.stdout.readline())[0]) as channel:
                grpc.channel_ready_future(channel).result(10)
                start = time.perf_counter()
                output = [reply.detection.bits for reply in services.DespreadStub(channel).DetectStream(requests)]
                return Run(time.perf_counter() - start, peak_bytes(server.pid), output)
        finally:
            server.kill()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--megabytes", type=float, nargs="+", default=[100, 1000])
    parser.add_argument("--ebn0-db", type=float, default=8)
    arguments = parser.parse_args()
    subprocess.run(["cargo", "build", "-q", "--release", "--bins", "--example", "frame_rate"], cwd=ROOT, check=True)

    scene = make_scene(arguments.ebn0_db)
    baseline, holds = library_rate(scene), True
    print(f"{'':8}{'MB':>6}{'frames/s':>11}{'Msample/s':>11}{'of library':>12}{'peak MiB':>10}{'BER':>10}")
    print(f"{'library':14}{baseline:11.0f}{baseline * CHIPS / 1e6:11.1f}")
    transports: dict[str, Callable[[Scene, int], Run]] = {"pipe": through_pipe, "gRPC": through_grpc}
    for name, transport in transports.items():
        peaks = []
        for megabytes in arguments.megabytes:
            blocks = max(1, round(megabytes * 1e6 / (BLOCK_FRAMES * FRAME_BYTES)))
            run = transport(scene, blocks)
            rate = blocks * BLOCK_FRAMES / run.seconds
            ber = scene.count_errors(run.output, blocks) / (blocks * len(scene.bits))
            speed = f"{rate:11.0f}{rate * CHIPS / 1e6:11.1f}{rate / baseline:12.2f}"
            print(f"{name:8}{megabytes:6.0f}{speed}{run.peak_bytes / 2**20:10.1f}{ber:10.1e}", flush=True)
            peaks.append(run.peak_bytes)
            holds &= rate >= baseline / 2
        # The allocator's own noise is a few buffers.
        holds &= max(peaks) - min(peaks) <= 4 << 20
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())

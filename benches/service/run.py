"""What a client of the service waits for, on loopback. Needs wrk, and numpy, fastapi and uvicorn[standard].

python benches/service/run.py target/release/despread [parsing] [block] [rate] [overload]
"""

import base64
import http.client
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

RNG = np.random.default_rng(2005)
TEN_ITERATIONS = {"max_iterations": 10, "tolerance": 0}


@contextmanager
def serving(*command: str) -> Iterator[tuple[int, int]]:
    """Runs a server with a free port in place of PORT, and gives the port and the process id."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    arguments = [word.replace("PORT", str(port)) for word in command]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(arguments, stdout=log, stderr=log, env=environment) as server,
    ):
        try:
            for _ in range(200):
                with socket.socket() as client:
                    if client.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            yield port, server.pid
        finally:
            server.terminate()


def despread(binary: str, *flags: str) -> list[str]:
    return [binary, "serve", "--listen", "127.0.0.1:PORT", "--drain-delay", "0", *flags]


def scene(users: int, chips: int, frames: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    codes = RNG.choice([-1, 1], (users, chips))
    clean = RNG.choice([-1.0, 1.0], (frames, users)) @ codes / np.sqrt(chips)
    return codes, clean + RNG.normal(0, 0.4, clean.shape)


def encode(request: dict[str, Any]) -> bytes:
    return json.dumps(request | TEN_ITERATIONS, default=np.ndarray.tolist).encode()


def post(port: int, body: bytes) -> tuple[dict[str, float], Any]:
    """The milliseconds of each stage and of the whole request, and the reply."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    start = time.perf_counter()
    connection.request("POST", "/v1/detect", body)
    response = connection.getresponse()
    text, whole = response.read(), 1000 * (time.perf_counter() - start)
    connection.close()
    assert response.status == 200, text
    stages = re.findall(r"(\w+);dur=([\d.]+)", response.headers.get("Server-Timing", ""))
    return {name: float(took) for name, took in stages} | {"whole": whole}, json.loads(text)


def medians(runs: list[dict[str, float]]) -> dict[str, float]:
    return {stage: round(median(run[stage] for run in runs), 2) for stage in runs[0]}


def parsing(binary: str) -> None:
    with serving(*despread(binary, "--workers", "1")) as (port, _):
        for kind in (int, float):
            fresh, repeated, loads = [], [], []
            for _ in range(9):
                codes, signal = scene(500, 2000, 1)
                body = encode({"codes": codes.astype(kind), "signal": signal})
                fresh.append(post(port, body)[0])
                repeated.append(post(port, body)[0])
                start = time.perf_counter()
                json.loads(body)
                loads.append(1000 * (time.perf_counter() - start))
            print(f"2000 x 500 codes as {kind.__name__}s, {len(body) / 1e6:.1f} MB: json.loads {median(loads):.1f} ms")
            for name, stages in [("fresh", medians(fresh)), ("repeated", medians(repeated))]:
                print(f"  {name}: {stages['whole'] / median(loads):.2f} of that; in ms {stages}")


def block(binary: str) -> None:
    codes, signal = scene(500, 2000, 512)
    packed = {
        "packed": base64.b64encode(np.packbits(codes < 0, axis=1).tobytes()).decode(),
        "users": 500,
        "chips": 2000,
    }
    samples = {"dtype": "rf32_le", "data": base64.b64encode(signal.astype("<f4").tobytes()).decode()}
    body = encode({"codes": packed, "signal": samples, "outputs": ["symbols"]})
    with serving(*despread(binary, "--workers", "1")) as (port, _):
        stages = medians([post(port, body)[0] for _ in range(15)])
    share = (stages["parse"] + stages["encode"]) / stages["compute"]
    print(f"512 raw frames of 2000 x 500: parsing and encoding take {share:.2f} of detection; in ms {stages}")


def load(port: int, body: bytes, connections: int, seconds: int) -> tuple[float, float, str]:
    """Good replies a second, all replies a second, and the latency."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(f'wrk.method = "POST"\nwrk.body = [==[{body.decode()}]==]\n')
        script.flush()
        flags = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s", "--latency", "-s", script.name]
        text = subprocess.check_output(["wrk", *flags, f"http://127.0.0.1:{port}/v1/detect"], text=True)
    assert "Socket errors" not in text, text
    total, refused = (sum(map(int, re.findall(count, text))) for count in (r"(\d+) requests in", r"responses: (\d+)"))
    latency = ", ".join(f"p{rank} {took}" for rank, took in re.findall(r"^ +(50|99)% +(\S+)", text, re.MULTILINE))
    return (total - refused) / seconds, total / seconds, latency


def small_request() -> bytes:
    codes, signal = scene(32, 64, 1)
    return encode({"codes": codes, "signal": signal[0]})


def rate(binary: str) -> None:
    uvicorn = [sys.executable, "-B", "-m", "uvicorn", "baseline:app", "--app-dir", str(Path(__file__).parent)]
    flags = ["--host", "127.0.0.1", "--port", "PORT", "--workers", str(os.cpu_count()), "--no-access-log"]
    body, rates, bits = small_request(), [], []
    for name, command in [("despread", despread(binary)), ("FastAPI", uvicorn + flags)]:
        with serving(*command) as (port, _):
            bits.append(post(port, body)[1]["frames"][0]["bits"])
            load(port, body, 32, 1)
            good, _, latency = load(port, body, 32, 5)
        rates.append(good)
        print(f"{name}: {good:.0f} requests of one 64 x 32 frame a second, {latency}")
    assert bits[0] == bits[1]
    print(f"  {rates[0] / rates[1]:.1f} times the rate")


def overload(binary: str) -> None:
    """Blocks of frames, so that the workers and not the network set the capacity."""
    codes, signal = scene(32, 64, 64)
    body, queue = encode({"codes": codes, "signal": signal.round(3)}), 16
    with serving(*despread(binary, "--queue", str(queue))) as (port, process):
        peak = load(port, body, queue, 5)[0]
        print(f"with as many clients as the queue holds: {peak:.0f} good replies a second")
        for _ in range(6):
            good, total, latency = load(port, body, 10 * queue, 10)
            memory = re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[0]
            shares = f"{good / peak:.0%} of that, {1 - good / total:.0%} refused"
            print(f"  ten times as many: {shares}, {latency}, {memory} kB resident")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (parsing, block, rate, overload)}
    for name in sys.argv[2:] or parts:
        parts[name](sys.argv[1])

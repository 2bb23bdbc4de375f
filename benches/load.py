"""The service under load, on loopback. Needs Linux, wrk, and numpy, fastapi and uvicorn[standard].

python benches/load.py target/release/despread [rate] [crowd] [flood]

rate    small requests a second, against a plain FastAPI and NumPy service on the same cores
crowd   a minute of small requests from ten times as many clients as there is room for
flood   a minute of large requests, sent ten times as fast as they can be served
"""

import http.client
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from serving import despread, encode, main, post, scene, serving

QUEUE = 64
# The requests a second of a client that is always refused, as "Overload" in docs/service.md has it.
RETRIES = 10


@dataclass
class Run:
    good_a_second: float
    latency: str


@dataclass
class Sample:
    """A server's counters at one moment."""

    time: float
    good: int
    asked: int
    resident_mib: float
    cpu_seconds: float


def wrk(port: int, body: bytes, connections: int, seconds: int) -> Run:
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(f'wrk.method = "POST"\nwrk.body = [==[{body.decode()}]==]\n')
        script.flush()
        flags = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s", "--latency", "-s", script.name]
        text = subprocess.check_output(["wrk", *flags, f"http://127.0.0.1:{port}/v1/detect"], text=True)
    assert "Socket errors" not in text, text
    total, refused, rate = (
        sum(map(float, re.findall(figure, text)))
        for figure in (r"(\d+) requests in", r"responses: (\d+)", r"Requests/sec: +(\S+)")
    )
    latency = ", ".join(f"p{rank} {took}" for rank, took in re.findall(r"^ +(50|99)% +(\S+)", text, re.MULTILINE))
    return Run(rate * (1 - refused / total), latency)


def small_request() -> bytes:
    codes, signal = scene(32, 64, 1)
    return encode({"codes": codes, "signal": signal[0]})


def rate(binary: str) -> None:
    uvicorn = [sys.executable, "-B", "-m", "uvicorn", "baseline:app", "--app-dir", str(Path(__file__).parent)]
    cores = len(os.sched_getaffinity(0))
    flags = ["--host", "127.0.0.1", "--port", "PORT", "--workers", str(cores), "--no-access-log"]
    body, rates, bits = small_request(), [], []
    print(f"One 64 x 32 frame a request, codes inline, 32 clients, {cores} cores shared with wrk")
    for name, command in [("despread", despread(binary)), ("FastAPI", uvicorn + flags)]:
        with serving(*command) as (port, _):
            bits.append(post(port, body)[1]["frames"][0]["bits"])
            wrk(port, body, 32, 2)
            run = wrk(port, body, 32, 10)
        rates.append(run.good_a_second)
        print(f"  {name}: {run.good_a_second:.0f} requests a second, {run.latency}")
    assert bits[0] == bits[1]
    print(f"  {rates[0] / rates[1]:.1f} times the rate")


def sample(port: int, process: int) -> Sample:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    connection.request("GET", "/metrics")
    text = connection.getresponse().read().decode()
    connection.close()
    counts = dict(re.findall(r'requests_total\{route="/v1/detect",status="(\d+)"\} (\d+)', text))
    resident = re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[0]
    cpu = sum(map(int, Path(f"/proc/{process}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")
    return Sample(time.monotonic(), int(counts["200"]), sum(map(int, counts.values())), int(resident) / 1024, cpu)


def minute(port: int, process: int) -> Iterator[Sample]:
    yield sample(port, process)
    for _ in range(6):
        time.sleep(10)
        yield sample(port, process)


def overload(binary: str, body: bytes, clients: int, multiple: int) -> None:
    """Loads a server with `clients`, and as many more as it takes to ask for `multiple` times its peak rate."""
    with (
        serving(*despread(binary, "--queue", str(QUEUE), "--max-connections", "4096")) as (port, process),
        ThreadPoolExecutor(1) as background,
    ):
        peak = max(wrk(port, body, connections, 4).good_a_second for connections in (QUEUE // 4, QUEUE))
        clients += round((multiple - 1) * peak / RETRIES)
        print(f"  at its peak, {peak:.0f} good replies a second; then with {clients} clients, each 10 s:")
        load = background.submit(wrk, port, body, clients, 61)
        for start, end in pairwise(minute(port, process)):
            capacity = peak * (end.time - start.time)
            asked, good = (end.asked - start.asked) / capacity, (end.good - start.good) / capacity
            cores = (end.cpu_seconds - start.cpu_seconds) / (end.time - start.time)
            means = f"{cores:.2f} cores and {end.resident_mib:.1f} MiB"
            print(f"  asked {asked:.1f} times the peak, served {good:.0%} of it, with {means}")
        load.result()


def crowd(binary: str) -> None:
    print(f"One 64 x 32 frame a request, with a queue of {QUEUE}")
    overload(binary, small_request(), clients=10 * QUEUE, multiple=1)


def flood(binary: str) -> None:
    """wrk shares the server's cores, so it can outpace the server tenfold only where a request is much work."""
    print(f"One 2000 x 500 frame and 500 iterations a request, with a queue of {QUEUE}")
    codes = {"family": "random", "users": 500, "chips": 2000, "seed": 1}
    request = {"codes": codes, "signal": scene(500, 2000, 1)[1][0].round(3), "max_iterations": 500, "outputs": ["bits"]}
    overload(binary, encode(request), clients=QUEUE, multiple=11)


if __name__ == "__main__":
    main(__doc__, rate, crowd, flood)

"""The service under load, on loopback. Needs Linux, wrk, and numpy, fastapi and uvicorn[standard].

python benches/load.py target/release/despread [rate] [crowd] [flood] [shutdown]

rate      small requests a second, against a plain FastAPI and NumPy service on the same cores
crowd     small requests from 1,000 and 2,500 clients, with the default limits, and the wait of a probe beside them
flood     a minute of large requests, sent ten times as fast as they can be served
shutdown  what 400 busy clients see of SIGTERM
"""

import asyncio
import http.client
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from serving import despread, encode, main, post, scene, serving

QUEUE = 64
# The most requests a second of a client that is always refused, as "Overload" in docs/service.md has it.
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
    codes, frames = scene(32, 64, 1)
    return encode({"codes": codes, "signal": frames[0]})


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


def probe_milliseconds(port: int) -> float:
    start = time.perf_counter()
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    connection.request("GET", "/healthz")
    assert connection.getresponse().status == 200
    connection.close()
    return 1000 * (time.perf_counter() - start)


def crowd(binary: str) -> None:
    print("One 64 x 32 frame a request, from clients that ignore Retry-After")
    body = small_request()
    with serving(*despread(binary)) as (port, _), ThreadPoolExecutor(1) as background:
        for clients in (1000, 2500):
            peak = max(wrk(port, body, connections, 3).good_a_second for connections in (32, 200))
            load = background.submit(wrk, port, body, clients, 10)
            probes = []
            while not load.done():
                time.sleep(0.05)
                probes.append(probe_milliseconds(port))
            waits = f"/healthz takes {sorted(probes)[len(probes) // 2]:.0f} ms, and {max(probes):.0f} ms at worst"
            print(f"  {clients} clients: {load.result().good_a_second / peak:.0%} of {peak:.0f} a second; {waits}")


def flood(binary: str) -> None:
    """wrk shares the server's cores, so it can outpace the server tenfold only where a request is much work."""
    print(f"One 2000 x 500 frame and 500 iterations a request, with a queue of {QUEUE}")
    codes = {"family": "random", "users": 500, "chips": 2000, "seed": 1}
    request = {"codes": codes, "signal": scene(500, 2000, 1)[1][0].round(3), "max_iterations": 500, "outputs": ["bits"]}
    overload(binary, encode(request), clients=QUEUE, multiple=11)


async def ask_until_refused(port: int, body: bytes, outcomes: Counter[str]) -> None:
    request = b"POST /v1/detect HTTP/1.1\r\nHost: bench\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
    while True:
        try:
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
        except OSError:
            return
        head = ""
        try:
            while "connection: close" not in head:
                writer.write(request)
                head = (await reader.readuntil(b"\r\n\r\n")).decode()
                await reader.readexactly(int(re.findall(r"content-length: (\d+)", head)[0]))
                outcomes[head.split()[1]] += 1
        except (OSError, asyncio.IncompleteReadError):
            outcomes["unanswered"] += 1
        writer.close()


def shutdown(binary: str) -> None:
    async def clients(port: int, process: int) -> Counter[str]:
        outcomes = Counter({"unanswered": 0})
        asyncio.get_running_loop().call_later(1, os.kill, process, signal.SIGTERM)
        await asyncio.gather(*(ask_until_refused(port, small_request(), outcomes) for _ in range(400)))
        return outcomes

    for delay in ("0", "1"):
        with serving(binary, "serve", "--listen", "127.0.0.1:PORT", "--drain-delay", delay) as (port, process):
            print(
                f"SIGTERM with 400 clients and a drain delay of {delay} s: {dict(asyncio.run(clients(port, process)))}"
            )


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    main(__doc__, rate, crowd, flood, shutdown)

"""What the benchmarks of the service share: starting a server on loopback, and making requests."""

import http.client
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
    return json.dumps(TEN_ITERATIONS | request, default=np.ndarray.tolist).encode()


def post(port: int, body: bytes, route: str = "/v1/detect") -> tuple[dict[str, float], Any]:
    """The milliseconds of each stage and of the whole request, and the reply."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    start = time.perf_counter()
    connection.request("POST", route, body)
    response = connection.getresponse()
    text, whole = response.read(), 1000 * (time.perf_counter() - start)
    connection.close()
    assert response.status == 200, text
    stages = re.findall(r"(\w+);dur=([\d.]+)", response.headers.get("Server-Timing", ""))
    return {name: float(took) for name, took in stages} | {"whole": whole}, json.loads(text)


def main(usage: str | None, *parts: Callable[[str], None]) -> None:
    """Runs the parts that the command line names, or all, on the binary that it names first."""
    by_name = {part.__name__: part for part in parts}
    if len(sys.argv) < 2 or not by_name.keys() >= set(sys.argv[2:]):
        sys.exit(usage)
    for name in sys.argv[2:] or by_name:
        by_name[name](sys.argv[1])

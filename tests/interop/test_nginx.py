"""Behind Debian's nginx, with the shipped configuration, replicas come and go and no client notices."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import numpy as np

from peers import Balancer, wait_for

CLIENTS = 8
SMALL = {"codes": [[1, 1, 1, 1], [1, -1, 1, -1]], "signal": [0.1, 0.9, -0.1, 1.1]}
ENDLESS = {"chips": 256, "users": 128, "ebn0_db": 4, "trials": 10**7, "seed": 1}
PROGRESS = {"Accept": "application/x-ndjson"}


def transmission(rng, frames):
    """A request with bits of its own, so that a reply to another request would not pass, and those bits."""
    codes, bits = rng.choice([-1, 1], (8, 128)), rng.integers(2, size=(frames, 8))
    signal = (1 - 2 * bits) @ codes / np.sqrt(128) + rng.normal(0, 0.02, (frames, 128))
    return {"codes": codes.tolist(), "signal": signal.round(4).tolist(), "outputs": ["bits"]}, bits.tolist()


def bits_of(reply):
    assert reply.status_code == 200, reply.text
    return [frame["bits"] for frame in reply.json()["frames"]]


@contextmanager
def steady_load(url):
    """Clients that never try again. Any error or wrong bit is raised when the block ends."""
    done = threading.Event()

    def ask(seed):
        rng = np.random.default_rng(seed)
        with httpx.Client(base_url=url, timeout=30, trust_env=False) as http:
            while not done.is_set():
                request, bits = transmission(rng, frames=1 + seed)
                assert bits_of(http.post("/v1/detect", json=request)) == bits

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(ask, seed) for seed in range(CLIENTS)]
        try:
            yield
        finally:
            done.set()
            for client in clients:
                client.result()


def wait_for_traffic(*replicas):
    for replica in replicas:
        goal = replica.metric("despread_frames_total") + 500
        wait_for(lambda: replica.metric("despread_frames_total") >= goal, "a replica to take traffic")  # noqa: B023


def test_no_client_sees_a_restart_or_a_crash(balancer):
    first, second = balancer.replicas
    with steady_load(balancer.url):
        for replica in (first, second):
            wait_for_traffic(first, second)
            assert replica.stop() == 0
            replica.start()
        wait_for_traffic(first, second)
        first.kill()
        wait_for_traffic(second)
        first.start()
        wait_for_traffic(first)


def test_work_that_dies_with_its_replica_is_done_by_the_other(balancer):
    sweep = ENDLESS | {"trials": 100_000}
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(balancer.http.post, "/v1/simulate", json=sweep)
        [busy] = wait_for(lambda: [it for it in balancer.replicas if it.metric("despread_simulations")], "the work")
        busy.kill()
        assert reply.result().json()["points"][0]["results"][0]["trials"] == sweep["trials"]


def test_progress_passes_unbuffered_and_hanging_up_cancels(balancer):
    with balancer.http.stream("POST", "/v1/simulate", json=ENDLESS, headers=PROGRESS) as reply:
        lines, arrivals, fractions = reply.iter_lines(), [], []
        for _ in range(4):
            fractions.append(json.loads(next(lines))["progress"]["fraction_done"])
            arrivals.append(time.monotonic())
    assert fractions == sorted(fractions)
    assert 0 < fractions[-1] < 1
    # These lines fit one of nginx's buffers, which would deliver them all at once.
    assert arrivals[-1] - arrivals[0] > 0.5
    wait_for(lambda: not any(it.metric("despread_simulations") for it in balancer.replicas), "the cancellation")


def test_a_refusal_goes_to_the_other_replica_and_then_to_the_client(spawn, serve, tmp_path):
    full, free = serve("--max-simulations", "0"), serve("--max-simulations", "1")
    http = Balancer(spawn, [full, free], tmp_path / "nginx").http
    for _ in range(4):
        assert http.post("/v1/simulate", json=ENDLESS | {"trials": 10}).status_code == 200
        wait_for(lambda: not free.metric("despread_simulations"), "the place to be free")
    assert full.metric("despread_refusals_total") > 0

    with http.stream("POST", "/v1/simulate", json=ENDLESS, headers=PROGRESS):
        refused = http.post("/v1/simulate", json=ENDLESS)
        assert (refused.status_code, refused.json()["code"]) == (503, "too_many_simulations")
        assert refused.headers["Retry-After"] == "1"
        assert bits_of(http.post("/v1/detect", json=SMALL)) == [[0, 1]]


def test_large_bodies_and_request_ids_pass(balancer):
    request, bits = transmission(np.random.default_rng(1), frames=3000)
    reply = balancer.http.post("/v1/detect", json=request, headers={"X-Request-Id": "burst-7"})
    assert len(reply.request.content) > 2 << 20
    assert bits_of(reply) == bits
    assert reply.headers["X-Request-Id"] == "burst-7"


def test_the_balancers_own_failures_are_problems_too(balancer):
    limit = balancer.http.get("/v1/info").json()["limits"]["max_body"]
    fitting = json.dumps(SMALL).encode().ljust(limit)
    assert bits_of(balancer.http.post("/v1/detect", content=fitting)) == [[0, 1]]
    too_large = balancer.http.post("/v1/detect", content=fitting + b" ")
    assert balancer.http.get("/metrics").status_code == 404
    for replica in balancer.replicas:
        replica.kill()
    nobody = balancer.http.post("/v1/detect", json=SMALL)

    for reply, status, code in [(too_large, 413, "too_large"), (nobody, 503, "no_replica")]:
        assert reply.headers["Content-Type"] == "application/problem+json"
        assert (reply.status_code, reply.json()["status"], reply.json()["code"]) == (status, status, code)
    assert nobody.headers["Retry-After"] == "1"

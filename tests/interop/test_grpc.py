"""Python's grpcio drives every call from the published description, directly and through nginx."""

import itertools
import queue
import sys
import time

import grpc
import numpy as np
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from peers import ROOT, run, wait_for
from radio import Scene

sys.path.append(str(ROOT / "proto"))
pb, services = grpc.protos_and_services("despread/v1/despread.proto")
Code, Health = grpc.StatusCode, health_pb2.HealthCheckResponse


@pytest.fixture
def connect():
    channels = []

    def connect(address):
        channels.append(grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]))
        return channels[-1]

    yield connect
    for channel in channels:
        channel.close()


@pytest.fixture(params=["direct", "nginx"])
def route(request, connect):
    """A channel, and the servers behind it."""
    if request.param == "direct":
        server = request.getfixturevalue("serve")("--drain-delay", "0")
        return connect(server.address), [server]
    balancer = request.getfixturevalue("balancer")
    return connect(balancer.grpc_address), balancer.replicas


@pytest.fixture
def stub(route):
    return services.DespreadStub(route[0])


def matrix(values):
    values = np.atleast_2d(values)
    imaginary = values.imag.ravel() if np.iscomplexobj(values) else []
    return pb.Matrix(rows=values.shape[0], columns=values.shape[1], re=values.real.ravel(), im=imaginary)


def request(scene, **options):
    return pb.DetectRequest(codes={"chips": matrix(scene.codes)}, samples=matrix(scene.signal), options=options)


def config(scene, **options):
    codes = {"chips": matrix(scene.codes)}
    return pb.DetectStreamRequest(config={"codes": codes, "dtype": "cf32_le", "options": options})


def cut(data, sizes):
    at = 0
    while at < len(data):
        size = next(sizes)
        yield pb.DetectStreamRequest(samples=data[at : at + size])
        at += size


def bits(replies):
    """The bits of a stream's replies, which must number their frames in order."""
    found = [reply.detection for reply in replies if reply.HasField("detection")]
    assert [it.first_frame for it in found] == [0, *itertools.accumulate(it.frame_count for it in found)][:-1]
    return np.frombuffer(b"".join(it.bits for it in found), np.uint8).reshape(-1, found[0].bits_per_frame)


def failure(call):
    with pytest.raises(grpc.RpcError) as raised:
        call()
    return raised.value


def until_failure(call):
    replies = []
    return replies, failure(lambda: replies.extend(call))


def test_detect_gives_what_http_gives(stub, route):
    scene = Scene(20)
    found = stub.Detect(request(scene, sent=matrix(scene.symbols)))
    signal = {"re": scene.signal.real.tolist(), "im": scene.signal.imag.tolist()}
    frames = (
        route[1][0].http.post("/v1/detect", json={"codes": scene.codes.tolist(), "signal": signal}).json()["frames"]
    )
    assert (found.detector, found.users, found.chips, found.frame_count) == ("neirotti-saad", 6, 32, 20)
    assert (list(found.bits), list(found.bit_errors)) == (scene.bits.ravel().tolist(), [0] * 20)
    assert np.frombuffer(found.symbols, np.int8).tolist() == scene.symbols.ravel().tolist()
    assert np.allclose(found.llr, np.ravel([frame["llr"] for frame in frames]))
    assert np.allclose(found.noise_variance, [frame["noise_variance"] for frame in frames])
    assert np.allclose(found.iterations[3].precision, [step["precision"] for step in frames[3]["iterations"]])
    assert set(found.stop) == {pb.STOP_CONVERGED}


def test_packed_codes_and_raw_samples_past_four_mebibytes(stub):
    scene = Scene(24_000)
    packed = {"data": np.packbits(scene.codes < 0, axis=1).tobytes(), "users": 6, "chips": 32}
    raw = {"dtype": "cf32_le", "data": scene.signal.tobytes()}
    found = stub.Detect(pb.DetectRequest(codes={"packed": packed}, raw=raw, options={"outputs": ["bits"]}))
    assert found.bits == scene.bits.astype(np.uint8).tobytes()
    assert not found.llr


def test_gzip_is_taken(stub):
    scene = Scene(200)
    assert stub.Detect(request(scene), compression=grpc.Compression.Gzip) == stub.Detect(request(scene))


def test_an_error_has_the_detail_that_http_gives(stub, route):
    codes, signal = np.ones((8, 3)), np.ones(8)
    problem = route[1][0].http.post("/v1/detect", json={"codes": codes.tolist(), "signal": signal.tolist()}).json()
    error = failure(lambda: stub.Detect(pb.DetectRequest(codes={"chips": matrix(codes)}, samples=matrix(signal))))
    trailers = dict(error.trailing_metadata())
    assert (error.code(), error.details()) == (Code.INVALID_ARGUMENT, problem["detail"])
    assert (trailers["despread-code"], trailers["despread-field"]) == (problem["code"], problem["field"])


def test_simulate_streams_progress_and_ends_as_http_does(stub, route):
    endless = stub.Simulate(pb.SimulateRequest(chips=256, users=64, ebn0_db=[3], trials=10**8))
    first, second = (reply.progress for reply in itertools.islice(endless, 2))
    assert first.fraction_done < second.fraction_done < 1
    endless.cancel()
    wait_for(lambda: sum(server.metric("despread_simulations") for server in route[1]) == 0, "the work to end")

    fields = {"chips": 32, "users": 16, "ebn0_db": [2, 4], "detectors": ["neirotti-saad", "lmmse"], "seed": 7}
    result = list(stub.Simulate(pb.SimulateRequest(**fields)))[-1].result
    points = route[1][0].http.post("/v1/simulate", json=fields).json()["points"]
    expected = [(it["bit_errors"], it["ber_interval"]) for point in points for it in point["results"]]
    assert [(it.bit_errors, list(it.ber_interval)) for point in result.points for it in point.results] == expected


def test_a_deadline_ends_the_work(stub, route):
    endless = pb.SimulateRequest(chips=256, users=64, ebn0_db=[3], trials=10**8)
    assert failure(lambda: list(stub.Simulate(endless, timeout=0.5))).code() == Code.DEADLINE_EXCEEDED
    wait_for(lambda: sum(server.metric("despread_busy_workers") for server in route[1]) == 0, "the work to end")


def test_a_blind_stream_keeps_its_signs_however_it_is_cut(stub):
    rng = np.random.default_rng(2)
    drift = np.exp(2j * np.pi * np.linspace(0, 1, 1000)[:, None] ** 2 * rng.uniform(-1, 1, 6))
    gains = rng.uniform(1, 2, 6) * np.exp(2j * np.pi * rng.random(6)) * drift
    scene = Scene(1000, gains=gains, offsets=rng.uniform(-1e-4, 1e-4, 6))
    start = config(scene, estimate_gains=True, pilots=matrix(scene.symbols[:8]), outputs=["bits", "llr"])
    data, llrs = scene.signal.tobytes() + bytes(40), []
    for sizes in itertools.repeat(1 << 20), iter(lambda: int(rng.integers(0, 999)), None):
        replies = list(stub.DetectStream(itertools.chain([start], cut(data, sizes))))
        assert np.array_equal(bits(replies), scene.bits)
        assert replies[-1].end == pb.StreamEnd(frames=1000, leftover_samples=5)
        assert np.allclose([user.amplitude for user in replies[0].detection.channel], abs(gains[0]), rtol=0.05)
        llrs.append([llr for reply in replies for llr in reply.detection.llr])
    assert llrs[0] == llrs[1]


def test_each_frame_comes_back_before_the_next_is_sent(stub):
    scene, outbox = Scene(5), queue.Queue()
    outbox.put(config(scene))
    call = stub.DetectStream(iter(outbox.get, None), timeout=30)
    for number, frame in enumerate(scene.signal):
        outbox.put(pb.DetectStreamRequest(samples=frame.tobytes()))
        found = next(call).detection
        assert (found.first_frame, list(found.bits)) == (number, scene.bits[number].tolist())
    outbox.put(None)
    assert [reply.end.frames for reply in call] == [5]


def test_replies_fit_a_default_client_however_large_the_message(stub):
    scene = Scene(40_000)
    replies = list(stub.DetectStream(iter([config(scene), pb.DetectStreamRequest(samples=scene.signal.tobytes())])))
    assert sum(reply.ByteSize() for reply in replies) > 4 << 20
    assert np.array_equal(bits(replies), scene.bits)


@pytest.mark.parametrize("pause", [0, 2])
def test_sigterm_returns_every_frame_that_was_accepted(stub, route, pause):
    scene = Scene(256)
    endless = itertools.repeat(pb.DetectStreamRequest(samples=scene.signal.tobytes()), 10**5)
    call = stub.DetectStream(itertools.chain([config(scene, outputs=["bits", "llr"])], endless), timeout=60)
    first = next(call)
    (server,) = (server for server in route[1] if server.metric("despread_streams"))
    server.child.terminate()
    time.sleep(pause)
    replies, error = until_failure(call)
    assert (error.code(), dict(error.trailing_metadata()).get("despread-code")) == (Code.UNAVAILABLE, "shutting_down")
    found = bits([first, *replies])
    assert np.array_equal(found, np.resize(scene.bits, (replies[-1].end.frames, 6)))
    assert server.wait() == 0


def test_health_and_reflection(route):
    channel = route[0]
    database = ProtoReflectionDescriptorDatabase(channel)
    assert {"despread.v1.Despread", "grpc.health.v1.Health"} <= set(database.get_services())
    methods = DescriptorPool(database).FindServiceByName("despread.v1.Despread").methods
    assert [method.name for method in methods] == ["Detect", "DetectStream", "Receive", "ReceiveStream", "Simulate"]

    health = health_pb2_grpc.HealthStub(channel)
    for name in "", "despread.v1.Despread":
        assert health.Check(health_pb2.HealthCheckRequest(service=name)).status == Health.SERVING
    assert failure(lambda: health.Check(health_pb2.HealthCheckRequest(service="other"))).code() == Code.NOT_FOUND


def test_health_turns_when_the_service_drains(serve, connect):
    server = serve("--drain-delay", "0.5")
    watch = health_pb2_grpc.HealthStub(connect(server.address)).Watch(health_pb2.HealthCheckRequest(), timeout=30)
    assert next(watch).status == Health.SERVING
    server.child.terminate()
    assert [reply.status for reply in watch] == [Health.NOT_SERVING]
    assert server.wait(10) == 0


def test_the_api_key_and_the_body_limit_apply(serve, connect):
    channel = connect(serve("--api-key", "sesame", "--max-body", "20kB").address)
    stub, key, scene = services.DespreadStub(channel), [("authorization", "Bearer sesame")], Scene(100)
    for call in stub.Detect, stub.Simulate:
        error = failure(lambda call=call: list(call(pb.SimulateRequest() if call is stub.Simulate else request(scene))))
        assert (error.code(), "API key" in error.details()) == (Code.UNAUTHENTICATED, True)
    assert failure(lambda: list(stub.DetectStream(iter([config(scene)])))).code() == Code.UNAUTHENTICATED
    assert health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status == Health.SERVING

    assert stub.Detect(request(Scene(3)), metadata=key).frame_count == 3
    error = failure(lambda: stub.Detect(request(scene), metadata=key))
    assert (error.code(), "--max-body" in error.details()) == (Code.RESOURCE_EXHAUSTED, True)
    pieces = cut(scene.signal.tobytes(), itertools.repeat(10_000))
    assert len(bits(stub.DetectStream(itertools.chain([config(scene)], pieces), metadata=key))) == 100


def test_the_example_clients(server, tmp_path):
    assert run(sys.executable, ROOT / "examples/http_client.py", server.url) == "0 errors in 32000 bits\n"

    scene = Scene(50)
    scene.signal.tofile(tmp_path / "capture")
    with (tmp_path / "capture").open("rb") as capture:
        command = [ROOT / "examples/grpc_stream.py", scene.save_codes(tmp_path), "cf32_le", server.address]
        printed = np.loadtxt(run(sys.executable, *command, stdin=capture).splitlines())
    assert np.array_equal(printed, np.column_stack([np.arange(50), scene.bits]))

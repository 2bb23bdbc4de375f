"""Streams raw samples from standard input to a running service, and prints each frame's number and bits.

pip install grpcio grpcio-tools numpy
python examples/grpc_stream.py codes.npy cf32_le [127.0.0.1:8080] < capture.cf32
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc
import numpy as np

# grpcio-tools compiles the description as it is imported, and finds it on the module path.
sys.path.append(str(Path(__file__).resolve().parents[1] / "proto"))
messages, services = grpc.protos_and_services("despread/v1/despread.proto")


def requests(config: Any) -> Iterator[Any]:
    yield messages.DetectStreamRequest(config=config)
    while samples := os.read(sys.stdin.fileno(), 1 << 18):
        yield messages.DetectStreamRequest(samples=samples)


def main(codes_file: str, dtype: str, address: str = "127.0.0.1:8080") -> None:
    codes = np.load(codes_file)
    chips = {"rows": codes.shape[0], "columns": codes.shape[1], "re": codes.real.ravel(), "im": codes.imag.ravel()}
    config = {"codes": {"chips": chips}, "dtype": dtype, "options": {"outputs": ["bits"]}}
    key = os.environ.get("DESPREAD_API_KEY")
    metadata = [("authorization", f"Bearer {key}")] if key else []

    with grpc.insecure_channel(address) as channel:
        for reply in services.DespreadStub(channel).DetectStream(requests(config), metadata=metadata):
            found = reply.detection
            for warning in found.warnings:
                print(f"warning: {warning.detail}", file=sys.stderr)
            bits = np.frombuffer(found.bits, np.uint8).reshape(found.frame_count, found.bits_per_frame)
            for number, frame in enumerate(bits, found.first_frame):
                print(number, *frame, flush=True)
            if reply.end.leftover_samples:
                print(f"{reply.end.leftover_samples} samples were left over", file=sys.stderr)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except grpc.RpcError as error:
        sys.exit(error.details())

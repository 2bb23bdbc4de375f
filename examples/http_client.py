"""Spreads random bits with NumPy, and has a running service find them again over HTTP.

python examples/http_client.py [http://127.0.0.1:8080]
"""

import base64
import json
import os
import sys
import urllib.error
import urllib.request

import numpy as np
from numpy.typing import NDArray


def detect(url: str, codes: NDArray[np.float64], signal: NDArray[np.complex128]) -> NDArray[np.uint8]:
    """The bits of every frame, from K rows of chips and F rows of samples."""
    request = {
        "codes": codes.tolist(),
        "signal": {"dtype": "cf32_le", "data": base64.b64encode(signal.astype("<c8").tobytes()).decode()},
        "outputs": ["bits"],
    }
    key = os.environ.get("DESPREAD_API_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        with urllib.request.urlopen(
            urllib.request.Request(f"{url}/v1/detect", json.dumps(request).encode(), headers)
        ) as response:
            reply = json.load(response)
    except urllib.error.HTTPError as error:
        sys.exit(json.load(error)["detail"])
    for warning in reply["warnings"]:
        print(f"warning: {warning['detail']}", file=sys.stderr)
    return np.array([frame["bits"] for frame in reply["frames"]], dtype=np.uint8)


def main(url: str = "http://127.0.0.1:8080") -> None:
    users, chips, frames, noise_variance = 32, 64, 1000, 0.04
    rng = np.random.default_rng(1)
    codes = rng.choice([-1.0, 1.0], (users, chips))
    bits = rng.integers(0, 2, (frames, users))
    noise = rng.normal(0, np.sqrt(noise_variance / 2), (frames, chips, 2)) @ [1, 1j]
    signal = (1 - 2 * bits) @ codes / np.sqrt(chips) + noise

    print(f"{np.count_nonzero(detect(url, codes, signal) != bits)} errors in {bits.size} bits")


if __name__ == "__main__":
    main(*sys.argv[1:])

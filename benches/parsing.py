"""What reading and writing JSON adds to a large request. Needs numpy.

python benches/parsing.py target/release/despread [parsing] [block]
"""

import base64
import json
import time
from statistics import median

import numpy as np

from serving import despread, encode, main, post, scene, serving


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


if __name__ == "__main__":
    main(__doc__, parsing, block)

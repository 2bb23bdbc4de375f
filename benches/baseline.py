"""The default detector as a plain FastAPI and NumPy service: the peer in the race of small requests."""

import numpy as np
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

app = FastAPI()


@app.post("/v1/detect")
async def detect(request: Request) -> JSONResponse:
    body = await request.json()
    codes, signal = np.array(body["codes"], np.float32), np.array(body["signal"], np.float32)
    users, chips = codes.shape
    rows = codes / np.float32(np.sqrt(chips))
    soft, field, residual = np.zeros(users, np.float32), np.zeros(users, np.float32), np.zeros(chips, np.float32)
    precision = overlap = 0.0
    iterations = []
    for _ in range(body["max_iterations"]):
        residual = signal - soft @ rows + users / chips * (1 - overlap) * precision * residual
        precision = chips / float(residual @ residual)
        field = precision * (rows @ residual + soft)
        soft, previous = np.tanh(field), soft
        overlap, change = float(soft @ soft) / users, float((soft - previous) @ (soft - previous)) / users
        iterations.append({"precision": precision, "overlap": overlap, "change": change})
    bits = (field < 0).astype(int)
    frame = {"symbols": (1 - 2 * bits).tolist(), "bits": bits.tolist(), "llr": (2 * field).tolist()}
    return JSONResponse({"users": users, "chips": chips, "frames": [frame | {"iterations": iterations}]})

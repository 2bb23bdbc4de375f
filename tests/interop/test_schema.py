"""Schemathesis finds no server error and no reply outside the OpenAPI description."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

# Leniency is part of the contract (any letter case, one value for a list), and shapes must agree in ways that no
# schema can state. So the checks of what is accepted are left out, and those of what is answered are all here.
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "unsupported_method",
]
# Whatever is accepted under these limits ends within seconds.
LIMITS = ["--max-work", "1e9", "--max-simulation-work", "2e10", "--max-reply", "2MB", "--max-memory", "100MB"]


@pytest.fixture
def url():
    command = [os.environ["DESPREAD_BINARY"], "serve", "--listen", "127.0.0.1:0", "--log-level", "error", *LIMITS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.kill()


def test_every_reply_is_within_the_schema(url, tmp_path):
    schemathesis = Path(sys.executable).with_name("schemathesis")
    bounds = ["--seed", "2005", "--max-examples", "100", "--request-timeout", "60", "--generation-database", "none"]
    options = ["--checks", ",".join(CHECKS), "--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
    run = subprocess.run(
        [schemathesis, "run", f"{url}/openapi.json", *bounds, *options, "--no-color"],
        cwd=tmp_path,
        env=os.environ | {"no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    assert run.returncode == 0, run.stdout + run.stderr

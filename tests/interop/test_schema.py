"""Schemathesis finds no server error and no reply outside the OpenAPI description."""

import os
import sys
from pathlib import Path

import pytest

from peers import run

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


@pytest.mark.timeout(600)
def test_every_reply_is_within_the_schema(serve, tmp_path):
    description = serve(*LIMITS, "--log-level", "error").url + "/openapi.json"
    bounds = ["--seed", "2005", "--max-examples", "60", "--request-timeout", "60", "--generation-database", "none"]
    options = ["--checks", ",".join(CHECKS), "--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
    command = [Path(sys.executable).with_name("schemathesis"), "run", description, *bounds, *options, "--no-color"]
    run(*command, cwd=tmp_path, env=os.environ | {"no_proxy": "*"})

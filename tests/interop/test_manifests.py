"""Compose and Kubernetes files fit their schemas, and the binary takes the settings and commands in them."""

import json
import os
import re
import tomllib

import pytest
import yaml

from peers import DEPLOY, ROOT, client, free_port, run

MANIFESTS = sorted(DEPLOY.glob("kubernetes/*.yaml"))
OBJECTS = {
    (it["kind"], it["metadata"]["name"]): it for path in MANIFESTS for it in yaml.safe_load_all(path.read_text())
}
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def pod(kind, name):
    return OBJECTS[kind, name]["spec"]["template"]["spec"]


def container(kind, name):
    [only] = pod(kind, name)["containers"]
    return only


def number(text):
    """Of mebibytes or seconds, as each file spells them."""
    return int(re.fullmatch(r"(\d+)(MiB|Mi|m|s|)", str(text))[1])


def kubernetes_replica():
    spec = container("Deployment", "despread")
    env, limits = {it["name"]: it.get("value", "secret") for it in spec["env"]}, spec["resources"]["limits"]
    return env, limits["cpu"], limits["memory"], pod("Deployment", "despread")["terminationGracePeriodSeconds"]


def compose_replica():
    spec = COMPOSE["services"]["replica-1"]
    env = {name: value or "secret" for name, value in spec["environment"].items()}
    return env, spec["cpus"], spec["mem_limit"], spec["stop_grace_period"]


def test_the_files_fit_their_schemas():
    run("kubernetes-validate", "--strict", *MANIFESTS)
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


def test_the_manifests_name_this_release():
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
    images = {container(kind, name)["image"] for kind, name in OBJECTS if kind in ("Deployment", "Job")}
    assert images == {f"despread:{version}"}


@pytest.mark.parametrize("replica", [kubernetes_replica, compose_replica])
def test_a_replica_starts_and_fits_its_container(replica, binary, spawn):
    env, cores, memory, patience = replica()
    port, manual = free_port(), run(binary, "serve", "--help")
    spawn(binary, "serve", env=env | {"DESPREAD_LISTEN": f"127.0.0.1:{port}"}).wait_for_port(port)
    http, spec = client(port), container("Deployment", "despread")
    for probe in ("readinessProbe", "livenessProbe"):
        assert http.get(spec[probe]["httpGet"]["path"]).status_code == 200
    paper = {"chips": 2000, "users": 500, "noise_variance": 0.25, "trials": 4}
    assert http.post("/v1/simulate", json=paper).status_code == 401
    assert http.post("/v1/simulate", json=paper, headers={"Authorization": "Bearer secret"}).status_code == 200
    assert [name for name in env if not re.search(rf"\b{name}\b", manual)] == []

    def setting(name):
        name = f"DESPREAD_{name}"
        return number(env.get(name) or re.search(rf"{name}=\]\s+\[default:\s+(\w+)\]", manual)[1])

    # The table under "Memory" in docs/service.md.
    bound = (
        20
        + setting("CACHE_SIZE")
        + (2 * setting("MAX_IN_FLIGHT") + 16)
        + setting("MAX_CONNECTIONS") * 0.625 * 3
        + int(cores) * (6 * setting("MAX_BODY") + setting("MAX_MEMORY") + setting("MAX_REPLY"))
        + setting("MAX_SIMULATIONS") * setting("MAX_MEMORY")
        + (setting("MAX_MEMORY") + setting("MAX_BODY") + 2)
    )
    assert bound <= number(memory)
    assert setting("DRAIN_DELAY") + setting("GRACE_PERIOD") + 2 <= number(patience)


def test_the_indexed_job_and_its_merge_equal_one_run(binary, tmp_path):
    arguments = [re.sub(r"^--trials=.*", "--trials=50", it) for it in container("Job", "despread-sweep")["args"]]
    for index in range(OBJECTS["Job", "despread-sweep"]["spec"]["completions"]):
        run(binary, *(it.replace("$(SHARD)", str(index)) for it in arguments), cwd=tmp_path)
    (tmp_path / "despread").symlink_to(binary)
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    run(*container("Job", "despread-merge")["command"], cwd=tmp_path, env=path)

    whole = run(binary, *(it for it in arguments if not it.startswith("--shard")), "--format=json")
    assert json.loads((tmp_path / "results.json").read_text()) == json.loads(whole)

"""Debian's Prometheus, with the shipped configuration and alerts."""

import re
from pathlib import Path

from peers import DEPLOY, client, free_port, localized, run, wait_for

ALERTS = DEPLOY / "prometheus/alerts.yml"


def test_alerts_fire_when_they_should_and_only_then():
    run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    run("promtool", "test", "rules", Path(__file__).with_name("alerts.test.yml"))


def test_prometheus_scrapes_what_the_alerts_read(serve, spawn, tmp_path):
    replicas, port = [serve(), serve()], free_port()
    for frames, replica in enumerate(replicas, 2):
        request = {"codes": [[1, 1], [1, -1]], "signal": [[1.4, 0.1]] * frames}
        replica.http.post("/v1/detect", json=request).raise_for_status()
        run("promtool", "check", "metrics", input=replica.http.get("/metrics").text)

    local = {f"replica-{number}:8080": replica.address for number, replica in enumerate(replicas, 1)}
    configuration = tmp_path / "prometheus.yml"
    configuration.write_text(
        localized(DEPLOY / "prometheus/prometheus.yml", local | {"15s": "1s", "alerts.yml": str(ALERTS)})
    )
    flags = [f"--config.file={configuration}", f"--storage.tsdb.path={tmp_path}/data"]
    spawn("prometheus", f"--web.listen-address=127.0.0.1:{port}", *flags).wait_for_port(port)
    prometheus = client(port)
    wait_for(lambda: prometheus.get("/-/ready").is_success, "Prometheus")

    def query(expression):
        series = prometheus.get("/api/v1/query", params={"query": expression}).json()["data"]["result"]
        return {it["metric"].get("instance"): float(it["value"][1]) for it in series}

    wait_for(lambda: len(query("despread_frames_total")) == 2, "both scrapes", seconds=60)
    assert query("despread_frames_total") == {replicas[0].address: 2, replicas[1].address: 3}
    for metric in set(re.findall(r"despread_\w+", ALERTS.read_text())):
        assert query(metric), f"an alert reads {metric}, which is not exported"

    replicas[1].kill()
    assert wait_for(lambda: query('ALERTS{alertname="DespreadReplicaDown"}'), "the alert") == {replicas[1].address: 1}

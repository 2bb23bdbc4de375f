"""Starting real programs on loopback, and ending them."""

import os
import random
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import httpx

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"

# Below the range of outgoing connections, one of which could take the port while a server restarts.
PORTS = iter(random.sample(range(20000, 32000), 12000))


def free_port():
    for port in PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise RuntimeError("no port is free")


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, seconds=30):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return value


def run(*command, **options):
    """The standard output of a command that must succeed."""
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, f"{command[0]} exited with {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout


def client(port):
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)


def localized(path, replacements):
    """A shipped file with this test's addresses in place of its own."""
    text = path.read_text()
    for shipped, local in replacements.items():
        assert shipped in text, f"{path} no longer holds {shipped}"
        text = text.replace(shipped, local)
    return text


class Process:
    """A program in a process group of its own, so that its children end with it."""

    def __init__(self, command, log, env=None, cwd=None):
        self.command, self.log, self.cwd = [str(word) for word in command], log, cwd
        self.env = os.environ | (env or {})
        self.child = None

    @property
    def pid(self):
        return self.child.pid

    def start(self):
        with self.log.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.child = subprocess.Popen(self.command, env=self.env, cwd=self.cwd, start_new_session=True, **streams)

    def wait_for_port(self, port):
        def up():
            assert self.child.poll() is None, f"{self.command[0]} exited:\n{self.output()}"
            return listens(port)

        wait_for(up, f"{self.command[0]} to listen")

    def output(self):
        return self.log.read_text(errors="replace")

    def wait(self, timeout=60):
        return self.child.wait(timeout)

    def stop(self):
        self.child.terminate()
        return self.wait()

    def kill(self):
        # Once the leader is reaped, its number may belong to someone else.
        if self.child and self.child.returncode is None:
            os.killpg(self.pid, signal.SIGKILL)
            self.wait()


class Server(Process):
    def __init__(self, binary, flags, log):
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"
        self.http = client(self.port)
        super().__init__([binary, "serve", "--listen", self.address, *flags], log)

    def start(self):
        super().start()
        self.wait_for_port(self.port)

    def metric(self, name):
        """The sum of the series whose name and labels begin with `name`."""
        samples = (line.rsplit(" ", 1) for line in self.http.get("/metrics").text.splitlines())
        return sum(float(value) for series, value in samples if series.startswith(name))


def nginx_version():
    banner = subprocess.run(["nginx", "-v"], capture_output=True, text=True, check=True).stderr
    return tuple(map(int, banner.split("/")[1].split()[0].split(".")))


class Balancer:
    """nginx with the shipped configuration. Only its addresses change, and one line for an old nginx."""

    def __init__(self, spawn, replicas, folder):
        port, grpc_port = free_port(), free_port()
        self.replicas, self.http = replicas, client(port)
        self.url, self.grpc_address = f"http://127.0.0.1:{port}", f"127.0.0.1:{grpc_port}"
        addresses = {f"replica-{number}:8080": replica.address for number, replica in enumerate(replicas, 1)}
        addresses |= {"listen 8080": f"listen 127.0.0.1:{port}", "listen 8081": f"listen {self.grpc_address}"}
        site = localized(DEPLOY / "nginx/despread.conf", addresses)
        if nginx_version() < (1, 25, 1):
            site = site.replace(";\n    http2 on;", " http2;")
        buffers = (f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        # As root, the workers would become a user who cannot enter the test's folder.
        user = "user root;" if os.geteuid() == 0 else ""
        main = f"{user} daemon off; pid nginx.pid; events {{}} http {{ access_log off; {' '.join(buffers)}\n{site}}}"
        folder.mkdir()
        (folder / "nginx.conf").write_text(main)
        spawn("nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr").wait_for_port(grpc_port)

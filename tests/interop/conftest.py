"""Fixtures for tests against real peers. Whatever they start ends with the test."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from peers import ROOT, Balancer, Process, Server


def pytest_configure():
    # By default SIGTERM would end Python without a teardown.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture(scope="session")
def binary():
    path = Path(os.environ.get("DESPREAD_BINARY", ROOT / "target/release/despread")).resolve()
    assert path.is_file(), f"{path} is not built; tests/interop/run builds it"
    return path


@pytest.fixture
def launch(tmp_path_factory):
    """Starts the process that a function makes from the path of a log."""
    folder, started = tmp_path_factory.mktemp("logs"), []

    def launch(make):
        process = make(folder / f"{len(started)}.log")
        started.append(process)
        process.start()
        return process

    yield launch
    for process in reversed(started):
        process.kill()
    for process in started:
        print(f"$ {' '.join(process.command)}\n{process.output()[-3000:]}")


@pytest.fixture
def spawn(launch):
    return lambda *command, env=None, cwd=None: launch(lambda log: Process(command, log, env, cwd))


@pytest.fixture
def serve(launch, binary):
    return lambda *flags: launch(lambda log: Server(binary, flags, log))


@pytest.fixture
def server(serve):
    return serve()


@pytest.fixture
def balancer(spawn, serve, tmp_path):
    return Balancer(spawn, [serve("--workers", "2", "--drain-delay", "1") for _ in range(2)], tmp_path / "nginx")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium") or "chromium")


@pytest.fixture
def visit(browser):
    """Opens a page, which may log no error and ask no other host. Chromium itself logs the `refusals`."""
    contexts, complaints = [], []

    def visit(url, view="detect", refusals=(), **options):
        def hear(message):
            expected = any(f"Failed to load resource: {it}" in message.text for it in map(logged, refusals))
            if message.type in ("error", "warning") and not expected:
                complaints.append(message.text)

        contexts.append(browser.new_context(permissions=["clipboard-read", "clipboard-write"], **options))
        page = contexts[-1].new_page()
        page.on("console", hear)
        page.on("pageerror", complaints.append)
        page.on("dialog", complaints.append)
        page.on("request", lambda it: it.url.removeprefix("blob:").startswith(url) or complaints.append(it.url))
        page.goto(f"{url}/#{view}")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert complaints == []


def logged(refusal):
    return f"the server responded with a status of {refusal}" if isinstance(refusal, int) else refusal

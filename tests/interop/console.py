"""Driving the console in Debian's Chromium."""

import base64
import csv
import io
import json

from playwright.sync_api import expect

from peers import run

MARKUP = "<img src=x onerror=alert(1)>'$(id)"

expect.set_options(timeout=90_000)


def field(page, name):
    return page.locator(f"main:visible [name={name}]")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def readout(page, name):
    return page.locator(f"main:visible .readouts dt:text-is('{name}') + dd")


def detect(page, request):
    expect(page.locator("#detection")).to_be_visible()
    field(page, "request").fill(request if isinstance(request, str) else json.dumps(request))
    press(page, "Detect")


def expect_problem(page, name, text):
    """The message is tied to the field, which has the focus, and stands right below it."""
    culprit, problem = field(page, name), page.get_by_role("alert")
    expect(problem).to_contain_text(text)
    expect(culprit).to_have_attribute("aria-describedby", problem.get_attribute("id"))
    assert culprit.evaluate("it => it.contains(document.activeElement)")
    box = culprit.bounding_box()
    assert 0 <= problem.bounding_box()["y"] - box["y"] - box["height"] < 40


def copied_command(page):
    press(page, "Copy as curl")
    return page.evaluate("navigator.clipboard.readText()")


def shell(command, folder=None, **env):
    return json.loads(run("bash", input=command, cwd=folder, env={"PATH": "/usr/bin", **env}))


def downloaded_file(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.path()


def downloaded(page, name):
    return downloaded_file(page, name).read_text()


def saved_bits(page):
    return [int(row["bit"]) for row in csv.DictReader(io.StringIO(downloaded(page, "Download bits")))]


def drop(page, *paths):
    files = [[path.name, base64.b64encode(path.read_bytes()).decode()] for path in paths]
    script = """(area, files) => {
        const dataTransfer = new DataTransfer();
        for (const [name, data] of files) dataTransfer.items.add(new File([Uint8Array.fromBase64(data)], name));
        area.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
    }"""
    page.locator("main:visible .intro").evaluate(script, files)


def assert_labels_are_clear(page):
    """No label of a chart touches another, or leaves its picture."""
    script = """pictures => pictures.flatMap(picture => {
        const frame = picture.getBoundingClientRect();
        const labels = [...picture.querySelectorAll("text")].map(it => [it.textContent, it.getBoundingClientRect()]);
        const touch = (a, b) => a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
        return labels.filter(([, box], index) => box.left < frame.left - 1 || box.right > frame.right + 1
            || labels.slice(0, index).some(([, other]) => touch(box, other))).map(([text]) => text);
    })"""
    assert page.locator(".chart > svg:visible").evaluate_all(script) == []


def numbers(table):
    rows = csv.DictReader(io.StringIO(table))
    return [
        [(name, cell if name == "detector" else json.loads(cell or "null")) for name, cell in row.items()]
        for row in rows
    ]

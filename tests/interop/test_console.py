"""The console, in Debian's Chromium."""

import base64
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect

from console import (
    MARKUP,
    assert_labels_are_clear,
    copied_command,
    detect,
    downloaded,
    expect_problem,
    field,
    numbers,
    press,
    readout,
    shell,
)
from peers import run, wait_for
from radio import Scene

# User 1 sent bit 1 in the first frame, whatever `sent` claims.
ONE_ERROR = {
    "codes": [[1, 1, 1, 1], [1, -1, 1, -1]],
    "signal": [[0.1, 0.9, -0.1, 1.1], [-1, 0.1, -0.9, 0]],
    "sent": [[1, 1], [-1, -1]],
}


def test_it_opens_on_an_example_whose_curl_command_gives_the_bits_shown(server, visit):
    page = visit(server.url, viewport={"width": 1440, "height": 900})
    for chart in ("Confidence", "Convergence", "Estimated channel"):
        expect(
            page.get_by_role("region", name=chart).locator("rect, circle, polyline[points*=' ']").first
        ).to_be_visible()

    reply = shell(copied_command(page))
    by_user = zip(*(frame["bits"] for frame in reply["frames"]), strict=True)
    assert page.locator("#bits div").all_text_contents() == ["".join(map(str, bits)) for bits in by_user]
    assert reply["bit_errors"] > 0
    expect(page.locator("#bits .wrong")).to_have_count(reply["bit_errors"])
    expect(readout(page, "Bit errors")).to_have_text(str(reply["bit_errors"]))
    expect(page.locator("#channel rect")).to_have_count(reply["users"])
    expect(page.locator("#convergence .legend span")).to_have_text(["error rate", "expected", "change"])
    counts = (int(title.split()[0]) for title in page.locator("#confidence .right title").all_text_contents())
    assert sum(counts) == reply["users"] * len(reply["frames"])


def test_a_signal_is_generated_and_paged_through_by_keyboard(server, visit):
    page = visit(server.url)
    expect(readout(page, "Users")).to_have_text("14")
    for _ in range(5):
        page.keyboard.press("Tab")
    for typed in ("20", "64", "100", "2", "Q", "7", "E"):
        page.keyboard.type(typed)
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(readout(page, "Users")).to_have_text("20")
    expect(page.locator("#channel")).to_be_hidden()
    expect(page.locator("#bits span").last).to_have_text("user 19 Q")

    wrong = page.locator("#bits .wrong").count()
    page.get_by_role("button", name="Later frames").press("Enter")
    expect(page.locator("#page")).to_contain_text("–99 of 100")
    assert f"{wrong + page.locator('#bits .wrong').count():,}" == readout(page, "Bit errors").text_content()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_an_upload_has_its_error_marked(server, visit, encoding):
    page = visit(server.url)
    expect(page.locator("#detection")).to_be_visible()
    file = {"name": "request.json", "mimeType": "application/json", "buffer": json.dumps(ONE_ERROR).encode(encoding)}
    field(page, "signal").set_input_files(file)
    expect(page.locator("#bits div")).to_have_text(["01", "11"])
    expect(page.locator("#bits .wrong")).to_have_attribute("title", re.compile("frame 0, user 1"))


def test_a_request_too_large_to_edit_is_sent_whole(server, visit):
    large = server.http.post("/v1/generate", json={"chips": 2000, "users": 500, "ebn0_db": 3, "seed": 1}).text
    errors = server.http.post("/v1/detect", content=large).json()["bit_errors"]
    page = visit(server.url)
    expect(page.locator("#detection")).to_be_visible()
    page.evaluate("text => navigator.clipboard.writeText(text)", large)
    field(page, "request").press("Control+v")
    press(page, "Detect")
    expect(page.locator("#bits i")).to_have_count(500)
    expect(page.locator("#bits .wrong")).to_have_count(errors)
    assert shell(copied_command(page))["bit_errors"] == errors


def test_warnings_are_put_in_words_and_any_outputs_will_do(server, visit):
    page = visit(server.url)
    samples = {"dtype": "ri8", "data": base64.b64encode(bytes(8)).decode()}
    detect(page, {"codes": [[0, 0, 0, 0], [0, 1, 0, 1]], "signal": samples, "detector": "ep"})
    expect(page.locator("#warnings")).to_contain_text("The codes were read as bits")
    expect(field(page, "detector")).to_be_disabled()
    for outputs in (["llr"], ["symbols"], []):
        with page.expect_response("**/v1/detect"):
            detect(page, ONE_ERROR | {"outputs": outputs})
        expect(page.locator("#confidence:visible")).to_have_count(outputs.count("llr"))
        expect(page.locator("#bits .wrong:visible")).to_have_count(len(outputs))


def test_errors_stand_beside_their_fields_and_text_stays_text(server, visit):
    page = visit(server.url, refusals=[400, 422])
    detect(page, ONE_ERROR | {"signal": [1, 2, 3]})
    expect_problem(page, "request", "signal has 3")
    detect(page, '{"codes": [[1, 1]')
    expect_problem(page, "request", "JSON")
    detect(page, ONE_ERROR | {"modulation": MARKUP})
    expect_problem(page, "request", "<img src=x")
    assert shell(copied_command(page))["detail"] == page.get_by_role("alert").text_content()

    field(page, "detector").select_option("lmmse")
    detect(page, ONE_ERROR)
    expect_problem(page, "noise_variance", "lmmse")
    field(page, "noise_variance").fill(".01")
    press(page, "Detect")
    expect(readout(page, "Noise variance")).to_have_text("0.01")
    expect(page.locator(".problem, [aria-invalid]")).to_have_count(0)

    field(page, "chips").fill("many")
    press(page, "Generate and detect")
    expect_problem(page, "chips", "many")

    page.get_by_role("link", name="Simulate").click()
    for name, bad, good, text in [
        ("trials", "0", "9", "trials"),
        ("levels", "0:2:10", "3", "from:to:step"),
        ("levels", "loud", "3", "loud"),
    ]:
        field(page, name).fill(bad)
        press(page, "Run")
        expect_problem(page, name, text)
        field(page, name).fill(good)


def test_a_sweep_downloads_as_the_command_line_writes_it(server, visit, binary, tmp_path):
    seed = str(2**64 - 1)
    page = visit(server.url, "simulate")
    expect(page.locator("#state")).to_contain_text("Finished")
    for name, value in {"levels": "0:0.3:0.1, 4", "trials": "2e2", "target_errors": "", "seed": seed}.items():
        field(page, name).fill(value)
    for detector in ("matched-filter", "decorrelator"):
        page.get_by_role("checkbox", name=detector).uncheck()
    press(page, "Run")
    expect(page.locator("#state")).to_contain_text(f"with seed {seed}")
    expect(page.locator("#rates tbody tr")).to_have_count(10)

    flags = "--users 32 --chips 64 --ebn0-db 0,0.1,0.2,0.3,4 --trials 200 --detectors neirotti-saad,lmmse --format csv"
    table = run(binary, "simulate", *flags.split(), "--seed", seed, "--plot", tmp_path / "ber.svg")
    assert numbers(downloaded(page, "Download CSV")) == numbers(table)
    assert downloaded(page, "Download SVG") == (tmp_path / "ber.svg").read_text()


def test_the_papers_figure_grows_behind_nginx_until_it_is_cancelled(balancer, visit):
    page = visit(balancer.url, "simulate")
    expect(page.locator("#state")).to_contain_text("Finished")
    press(page, "The paper’s Figure 2")
    expect(page.locator("#rates tbody tr")).to_have_count(2)
    for _ in range(2):
        drawn = page.locator("#plot").get_attribute("src")
        expect(page.locator("#plot")).not_to_have_attribute("src", drawn)
    press(page, "Cancel")
    expect(page.locator("#state")).to_contain_text("Cancelled at")
    expect(page.get_by_role("button", name="Run")).to_be_focused()
    wait_for(lambda: not any(it.metric("despread_simulations") for it in balancer.replicas), "the work to stop", 5)

    rows = [dict(row) for row in numbers(downloaded(page, "Download CSV"))]
    assert [row["iteration"] for row in rows] == [*range(1, 11)] * 2
    assert 0 < rows[9]["trials"] < 100_000
    assert rows[9]["theory_ber"] == pytest.approx(0.02725, abs=2e-5)
    labels = " ".join(ElementTree.fromstring(downloaded(page, "Download SVG")).itertext())
    assert all(label in labels for label in ("kabashima", "Iteration", "Change D"))


def test_a_service_that_dies_is_not_taken_for_a_result(serve, visit):
    server = serve("--workers", "1")
    page = visit(server.url, "simulate", refusals=["net::ERR_"])
    press(page, "The paper’s Figure 2")
    expect(page.locator("#rates tbody tr")).to_have_count(2)
    server.kill()
    expect(page.get_by_role("alert")).to_contain_text("The connection broke")
    expect(page.locator("#state")).to_contain_text("Failed")


def test_it_asks_for_the_key_once_and_keeps_it_out_of_the_command(serve, visit):
    key = "sésame ouvre-toi"
    page = visit(serve("--api-key", key).url, refusals=[401])
    press(page, "Not now")
    press(page, "Try again")
    for typed in ("wrong", key):
        page.get_by_role("dialog").get_by_role("textbox").fill(typed)
        page.keyboard.press("Enter")
        if typed != key:
            expect(page.get_by_role("alert")).to_contain_text("refused")
    expect(page.locator("#detection")).to_be_visible()
    page.reload()
    expect(page.locator("#detection")).to_be_visible()
    command = copied_command(page)
    assert key not in command
    assert shell(command, KEY=key)["users"] == 14


@pytest.mark.parametrize(("scheme", "width"), [("light", 320), ("dark", 390), ("dark", 900)])
def test_every_view_fits_the_screen_in_its_colours(server, visit, scheme, width):
    page = visit(server.url, viewport={"width": width, "height": 800}, color_scheme=scheme)
    for view, result in [("Receive", "#timeline svg"), ("Detect", "#channel svg"), ("Simulate", "#plot")]:
        page.get_by_role("link", name=view).click()
        expect(page.locator(result)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert_labels_are_clear(page)
    page.locator("#plot").evaluate("image => image.decode()")
    assert page.locator("#plot").evaluate("image => image.width / image.naturalWidth") > 0.65
    red = int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0])
    assert (red > 128) == (scheme == "light")


def test_one_frame_is_no_error(server, visit):
    page = visit(server.url)
    expect(page.locator("#detection")).to_be_visible()
    field(page, "frames").fill("1")
    press(page, "Generate and detect")
    expect(page.locator("#bits i")).to_have_count(14)
    expect(page.locator("#channel-note")).to_contain_text("so this one is known")


def test_a_silent_user_leaves_the_scale_alone_and_long_labels_have_room(server, visit):
    scene = Scene(200, gains=[1, 1, 0, 1, 1, 1])
    clean = (scene.symbols * [1, 1, 0, 1, 1, 1]) @ scene.codes / np.sqrt(32)
    signal = clean + 0.2 * (scene.signal.real - clean) @ (np.eye(32) - np.linalg.pinv(scene.codes) @ scene.codes)
    page = visit(server.url, viewport={"width": 340, "height": 800})
    detect(page, {"codes": scene.codes.tolist(), "signal": signal.tolist(), "gains": "estimate"})
    expect(page.locator("#channel rect.silent")).to_have_count(1)
    heights = page.locator("#channel rect.right").evaluate_all("bars => bars.map(bar => bar.height.baseVal.value)")
    assert len(heights) == 5
    assert min(heights) > 130
    assert_labels_are_clear(page)


def test_the_docs_lead_back_and_call_this_port(server, visit):
    page = visit(server.url)
    page.get_by_role("link", name="API", exact=True).click()
    assert "frames" in shell(page.locator("pre").first.text_content())
    page.get_by_role("link", name="The console").click()
    expect(page.locator("#reception")).to_be_visible()

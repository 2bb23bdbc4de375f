"""The console with files and captures."""

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from playwright.sync_api import expect

from console import (
    MARKUP,
    assert_labels_are_clear,
    copied_command,
    downloaded,
    downloaded_file,
    drop,
    expect_problem,
    field,
    press,
    readout,
    saved_bits,
    shell,
)
from radio import Scene


def test_detect_takes_files_and_gives_bits_and_a_command(server, visit, tmp_path):
    scene = Scene(20)
    signal = tmp_path / """it's "a", b;c.mat"""
    scipy.io.savemat(signal, {"rx": scene.signal, "other": -scene.signal})
    page = visit(server.url, refusals=[422])
    expect(page.locator("#detection")).to_be_visible()
    drop(page, signal, scene.save_codes(tmp_path))
    expect_problem(page, "signal", "choose signal with variable")
    field(page, "variable").fill("rx")
    field(page, "request").fill('{"outputs": ["bits"], "detector": "ep"}')
    press(page, "Detect")
    expect(page.locator("#bits div")).to_have_text(["".join(map(str, bits)) for bits in scene.bits.T])

    table = np.loadtxt(downloaded(page, "Download bits").splitlines(), int, delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 1:], scene.bits)
    reply = shell(copied_command(page), tmp_path)
    assert (reply["detector"], [frame["bits"] for frame in reply["frames"]]) == ("ep", scene.bits.tolist())
    press(page, "Generate and detect")
    expect(readout(page, "Users")).to_have_text("14")


def test_it_opens_on_a_capture_whose_text_a_matched_filter_garbles(server, visit, tmp_path):
    page = visit(server.url, "")
    cards = page.locator("#transmissions li")
    expect(readout(page, "Users")).to_have_text("8")
    for card in cards.all():
        text = f"Station {card.locator('h3').text_content().split('Eb')[0].split()[1]} hears you well."
        expect(card.locator(".text")).to_contain_text(text)
        expect(card.locator(".hex")).to_contain_text(text.encode().hex(" "))
    expect(page.locator("#timeline rect")).to_have_count(cards.count())
    expect(page.locator("#levels rect")).to_have_count(8)
    expect(page.locator("mark")).to_have_count(0)

    (tmp_path / "example.cf32").write_bytes(downloaded_file(page, "Download the example").read_bytes())
    found = shell(copied_command(page), tmp_path)["transmissions"]
    assert saved_bits(page) == [bit for it in found for bit in it["bits"]]

    page.get_by_label("Use a matched filter instead").check()
    assert saved_bits(page) == [bit for it in found for bit in it["diagnostics"]["matched_filter_bits"]]
    assert cards.filter(has=page.locator("mark")).count() >= 3
    assert cards.filter(has_text="hears you well").count() <= cards.count() - 3


@pytest.mark.parametrize(
    ("example", "text"), [("Colliding packets", "Packet from"), ("QPSK with echoes", "three paths")]
)
def test_every_example_is_received(server, visit, example, text):
    page = visit(server.url, "receive")
    expect(page.locator("#reception")).to_be_visible()
    with page.expect_response("**/v1/receive"):
        press(page, example)
    expect(page.locator("#transmissions")).to_contain_text(text)
    expect(page.locator("#transmissions li").filter(has_not_text=text)).to_have_count(0)
    expect(page.locator("#reception-warnings li")).to_have_count(0)
    assert_labels_are_clear(page)


def test_a_dropped_capture_is_asked_only_for_what_its_file_lacks(server, visit, tmp_path):
    rng = np.random.default_rng(1)
    codes = rng.choice([-1, 1], (3, 63))
    message = f"{MARKUP} ".encode() * 2
    chips = np.kron(1 - 2.0 * np.unpackbits(np.frombuffer(message, np.uint8)), codes[1])
    samples = np.pad(np.repeat(chips, 2), 1) + rng.normal(0, 0.5, 2 * chips.size + 2)
    scipy.io.wavfile.write(
        tmp_path / "air.wav", 48_000, np.c_[samples, rng.normal(0, 0.5, samples.size)].astype("f4") / 8
    )
    np.savetxt(tmp_path / "my codes.csv", codes, "%d", ",")

    page = visit(server.url, "receive", refusals=[422])
    expect(page.locator("#reception")).to_be_visible()
    drop(page, tmp_path / "air.wav")
    expect_problem(page, "codes", "codes")
    drop(page, tmp_path / "my codes.csv")
    expect_problem(page, "chip_rate", "chip_rate")
    field(page, "chip_rate").fill("24e3")
    press(page, "Receive")
    expect(page.locator("#transmissions h3")).to_contain_text(["user 1"])
    expect(page.locator("#spectrum")).to_contain_text("kHz")
    if MARKUP not in page.locator("#transmissions .text").text_content():
        page.get_by_label("Invert").check()
    expect(page.locator("#transmissions .text")).to_contain_text(MARKUP)

    np.savetxt(tmp_path / "other codes.csv", codes[[0, 2]], "%d", ",")
    drop(page, tmp_path / "other codes.csv")
    expect(page.locator("#reception-warnings")).to_contain_text("Nobody was found")
    expect(page.locator("#timeline")).to_be_hidden()

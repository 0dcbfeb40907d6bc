"""The review page, in a real browser."""

import base64
import shutil

import clinic
import numpy as np
import pytest
import spiking

from s2ijax.config.data import Events
from s2ijax.data.assembly.labelling import select_events
from s2ijax.data.io.annotations import read_marks
from s2ijax.experiments import detect
from s2ijax.files import read_tsv

NAME = "<img src=x onerror=alert(1)>&'"
RANKED = list(spiking.SPIKES)[::-1]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser, tmp_path, monkeypatch):
    context, faults = browser.new_context(), []

    def open_page(values=None, threshold=None, changes=None):
        monkeypatch.setattr(detect, "load_model", lambda _: spiking.detector())
        values = spiking.scalp() if values is None else values
        path = clinic.write_edf(tmp_path / f"{NAME}.edf", values)
        assert detect.detect_files(tmp_path, [path], tmp_path, threshold, changes or {}) == 0
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
        page.on("request", lambda sent: sent.url.startswith("http") and faults.append(sent.url))
        page.goto((tmp_path / f"{NAME}_review.html").as_uri())
        return page

    yield open_page
    context.close()
    assert not faults


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_decisions_by_keyboard_survive_a_reload_and_export_as_training_marks(visit, tmp_path):
    page = visit()
    assert page.inner_text("h1").startswith(NAME) and "simulated" in page.inner_text(".kind")
    assert "00:00:26.00" in page.inner_text("#chosen")
    press(page, "a", "r", "r", "u", "ArrowDown", "a")
    page.reload()
    assert "2 accepted, 1 rejected, 2 unreviewed" in page.inner_text("#count")
    with page.expect_download() as download:
        press(page, "e")
    download.value.save_as(tmp_path / "reviewed.tsv")
    reviews = {float(row["onset"]): row["review"] for row in read_tsv(tmp_path / "reviewed.tsv")}
    wanted = ["accepted", "rejected", "unreviewed", "accepted", "unreviewed"]
    assert reviews == dict(zip(RANKED, wanted, strict=True))

    marks = read_marks(tmp_path / "reviewed.tsv", Events(), sfreq=200, duration=30, start=None)
    chosen = select_events(marks, Events(), spans=[(0, 6000)], sfreq=200, n_times=65)
    trials = dict(zip((chosen.centre / 200).tolist(), chosen.label.tolist(), strict=True))
    assert trials == {RANKED[0]: 1, RANKED[1]: 0, RANKED[3]: 1}


def test_the_slider_and_the_timeline_choose_events_and_the_averages_follow(visit, tmp_path):
    page = visit()
    counts = page.locator("#averages div:not([hidden]) span")
    assert counts.all_inner_texts() == ["(2)", "(2)", "(3)", "(3)"]
    rows = read_tsv(tmp_path / f"{NAME}_events.tsv")
    between = np.mean(sorted(float(row["probability"]) for row in rows)[2:4])
    page.evaluate(
        "p => { $('threshold').value = p; $('threshold').oninput({target: $('threshold')}) }",
        between,
    )
    assert page.get_by_role("option").count() == 2
    press(page, "r")
    assert counts.all_inner_texts() == ["(0)", "(0)", "(1)", "(1)"]
    page.locator("#threshold").press("Home")
    assert int(page.inner_text("#count").split()[0]) > 20
    page.click("#reset")
    page.click("#timeline", position={"x": 1, "y": 8})
    assert "00:00:04.00" in page.inner_text("#chosen")


def test_the_traces_are_the_recording_and_the_estimate_around_the_event(visit):
    page = visit()
    data = page.evaluate("data")
    for group, name in enumerate(("T4", "est-R1")):
        step, text = data["traces"][0][2 * group : 2 * group + 2]
        stored = step * np.frombuffer(base64.b64decode(text), np.int8)
        drawn = page.evaluate("g => Array.from(addTraces(blank(g), 0, g, 1))", group)
        np.testing.assert_allclose(drawn, stored)
        trace = stored.reshape(-1, data["width"])[data["groups"][group]["names"].index(name)]
        assert trace.argmax() == data["peak"] and trace.max() == pytest.approx(125, rel=0.05)


def test_thousands_of_detections_make_few_rows(visit):
    noise = np.random.default_rng(0).normal(0, 20, (20, 200 * 1300))
    page = visit(noise, 0, {"detect.review_traces": "50"})
    total = int(page.inner_text("#count").split()[0])
    assert total > 2000 and page.get_by_role("option").count() < 40
    page.evaluate("$('list').scrollTop = 1e9")
    page.click(f"#row-{total - 1}")
    assert page.inner_text("#chosen").startswith(f"No. {total} ")


def test_a_page_with_no_detection_says_so(visit):
    page = visit(threshold=1)
    press(page, "a", "j", "u")
    assert page.inner_text("#chosen") == "No detection reaches this threshold."

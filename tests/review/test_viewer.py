"""`s2ijax review` in a real browser."""

import contextlib
import datetime
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import urllib.parse
from pathlib import Path

import clinic
import edfio
import mne
import numpy as np
import pyedflib
import pytest
import spiking
from browsing import download, export, press, settled
from werkzeug.serving import make_server

from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.detector.model import load_model
from s2ijax.errors import InputError
from s2ijax.experiments import review_model
from s2ijax.experiments.detect import detect_files
from s2ijax.experiments.review import ask_model
from s2ijax.files import plain, read_json, read_tsv
from s2ijax.matching import match
from s2ijax.review.server import application
from s2ijax.review.shelf import Shelf
from s2ijax.simulation.planting.example import write_example

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/stored/format-1/finders"
NAME = "<img src=x onerror=alert(1)>&'#%41"
RANKED = list(spiking.SPIKES)[::-1]


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def scanned(tmp_path, name=NAME, values=None, **file):
    path = tmp_path / f"in/{name}.edf"
    clinic.write_edf(path, spiking.scalp() if values is None else values, **file)
    assert detect_files(spiking.detector(), [path], tmp_path / "out", None, {}) == 0
    return path


def page_of(index, reader="Ann", scan=NAME):
    query = urllib.parse.urlencode({"scan": scan, "reader": reader})
    return f"{index.replace('/?', '/scan?')}&{query}"


@contextlib.contextmanager
def launched(folder):
    """The command itself, which is killed at the end."""
    command = [sys.executable, ROOT / "launch.py", "review", folder, "--nobrowser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.kill()


def no_model(*_):
    raise InputError("There is no model here.")


@pytest.fixture
def serve():
    """The same application in a thread, which starts sooner. It returns the index's address."""
    servers = []

    def start(folder, ask=no_model):
        app = application(Shelf(folder, ask), "secret")
        servers.append(server := make_server("127.0.0.1", 0, app, threaded=True))
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        return f"http://127.0.0.1:{server.port}/?token=secret"

    yield start
    for server in servers:
        server.shutdown()


def test_every_decision_that_was_shown_outlives_a_killed_server(tab, serve, tmp_path):
    recording = scanned(tmp_path)
    with launched(tmp_path / "out") as address:
        assert address.startswith("http://127.0.0.1:")
        page = tab(address)
        with page.expect_navigation():
            page.get_by_text(NAME).click()
        press(settled(page), "a")
        assert "name first" in page.inner_text("#problem") and not page.is_visible("#finding")
        with page.expect_navigation():
            press(page, *"Ann", "Enter")
        other = tab(page.url)
        press(settled(page), "c", *"sharp", "Enter", "a", "r", "r", "u")
        press(other, *"jjj", "a", *["ArrowRight"] * 3, "Shift+ArrowRight", "n")
        assert "2 accepted, 1 rejected, 2 unreviewed, 1 added" in other.inner_text("#count")
    press(page, "a")
    assert "does not answer" in page.inner_text("#problem")
    assert page.inner_text("#row-2").split()[-1] != "accepted"

    # The same content under another name has the same decisions.
    renamed = recording.rename(recording.with_name("renamed.edf"))
    assert detect_files(spiking.detector(), [renamed], tmp_path / "out", None, {}) == 0
    with launched(tmp_path / "out") as address:
        page = tab(page_of(address, "ANN", "renamed"))
        wanted = ["accepted", "rejected", "unreviewed", "accepted", "unreviewed", "added"]
        assert export(page, tmp_path / "a.tsv") == dict(zip([*RANKED, 7.1], wanted, strict=True))
        assert page.input_value("#comment") == "sharp"
        assert "0 accepted, 0 rejected" in tab(page_of(address, "Bo")).inner_text("#count")


def test_the_result_on_disk_and_each_export_say_what_the_page_does(tab, serve, tmp_path):
    start = datetime.datetime(2021, 3, 4, 10, 0, 0, 250_000)
    scanned(tmp_path, marks=[(0, "Wake"), (20, "N2")], start=start)
    page = tab(page_of(serve(tmp_path / "out")))
    press(page, "a", "r", "a", "c", *'=a"b', "Enter", "ArrowRight", "n")
    page.wait_for_function("() => known.reviewed.flatMap((focus) => focus.onsets).length === 3")
    page.get_by_text("There is no model here.").first.wait_for()
    result = read_json(tmp_path / f"out/reviews/ann/{NAME}_reviewed.json")
    finding = page.inner_text("#finding")
    assert finding == result["finding"] and finding.startswith("3 discharges were accepted: ")
    left = page.locator(".focus", has_text="left, T3").locator(".kept").inner_text()
    assert left.startswith("Accepted: 1 event, 120 an hour (W 180, N2 0).")
    assert result["foci"][0]["per_hour_by_stage"]["N2"] == 360 and result["per_hour"] == 360

    table = read_tsv(download(page, "#export-tsv", tmp_path / "a.tsv"))
    (tmp_path / "own.tsv").write_text(page.evaluate("tableText()"))
    for row, own in zip(table, read_tsv(tmp_path / "own.tsv"), strict=True):
        assert row | {"onset": float(row["onset"])} == own | {"onset": float(own["onset"])}
    assert table == read_tsv(tmp_path / f"out/reviews/ann/{NAME}_reviewed.tsv")
    onsets, labels = (
        [4, 9.015, 10.015, 14.51, 21.305, 26],
        ["IED?", "IED?", "IED", "IED", "non-IED", "IED"],
    )
    edf = download(page, "#export-edf", tmp_path / "a.edf")
    with pyedflib.EdfReader(str(edf)) as file:
        read = [file.readAnnotations()[::2]]
        assert file.getStartdatetime().replace(microsecond=0) == start.replace(microsecond=0)
    for path in edf, download(page, "#export-txt", tmp_path / "a-annot.txt"):
        read.append((mne.read_annotations(path).onset, mne.read_annotations(path).description))
    for times, texts in read:
        np.testing.assert_allclose(times, onsets, atol=1e-6)
        assert list(texts) == labels
    assert b"Doe" not in edf.read_bytes()
    assert finding in tab(page.url.replace("/scan?", "/?")).inner_text("tbody")


def test_readers_see_each_other_only_when_they_ask(tab, serve, tmp_path):
    scanned(tmp_path)
    index = serve(tmp_path / "out")
    press(tab(page_of(index, "Bo")), *"aarr")
    page = tab(page_of(index))
    press(page, *"arrra", "k", "k", "k")
    assert "Bo" not in page.inner_text("body")
    page.click("#compare")
    assert settled(page).inner_text("#agreement tbody").split() == [
        "Bo",
        "1",
        "2",
        "1",
        "1",
        "0",
        "0.50",
    ]
    page.select_option("#only", "differing")
    assert settled(page).inner_text("#chosen").endswith("Bo: accepted")
    assert page.locator("#list .row").count() == 1


def drawn(page):
    """Each row of the page by its label, as the times and the values that are drawn."""
    rows = page.evaluate("""() => chainsOf(view.montage).flat().map((row) => {
        const { first, sfreq, values } = derive(sheet, row);
        return [row.label, first, sfreq, [...values]];
    })""")
    return {name: ((at + np.arange(len(v))) / rate, np.array(v)) for name, at, rate, v in rows}


def test_montages_filters_annotations_and_the_overview_show_the_files_own(tab, serve, tmp_path):
    times = np.arange(30 * 400) / 400
    scalp = spiking.scalp(400)
    scalp[SCALP_CHANNELS.index("F7")] += 50 * np.sin(2 * np.pi * 50 * times)
    values = [*scalp, 7 * np.sin(times), 90 + np.arange(30) / 10]
    names, rates = [*SCALP_CHANNELS, "A1", "SpO2"], [400] * 21 + [1]
    marks = [(0.0, "Wake"), (10.0, "N2"), (12.0, f"Jane Doe {NAME}")]
    scanned(tmp_path, values=values, names=names, sfreq=rates, marks=marks)
    index = serve(tmp_path / "out")
    page = tab(page_of(index))
    for name in "highpass", "lowpass":
        page.select_option(f"#{name}", "0")
    page.select_option("#montage", "Ears")
    at, f7 = drawn(settled(page))["F7–A1"]
    expected = (values[SCALP_CHANNELS.index("F7")] - values[20])[8000:]
    assert at[0] == 20 and at[1] == 20.0025
    np.testing.assert_allclose(f7[:4000], expected, atol=0.02)
    page.select_option("#notch", "50")
    removed = expected - drawn(settled(page))["F7–A1"][1][:4000]
    np.testing.assert_allclose(removed[:3600], 50 * np.sin(2 * np.pi * 50 * at[:3600]), atol=1)

    page.click("#edit-montage")
    page.fill("#montage-rows", "t7 - T4, SpO2\nF7-Q9")
    page.click("#montage-save")
    assert '"F7-Q9" is no channel' in settled(page).inner_text("#montage-problem")
    page.fill("#montage-rows", "t7 - T4, SpO2")
    page.click("#montage-save")
    settled(page)
    page = tab(page_of(serve(tmp_path / "out")))
    page.select_option("#montage", "Mine")
    rows = drawn(settled(page))
    assert [*rows] == ["T3–T4", "SpO2"] and page.input_value("#notch") == "50"
    np.testing.assert_allclose(rows["SpO2"][1][:10], values[21][20:], atol=0.01)

    page.select_option("#only", "annotations")
    assert settled(page).inner_text("#chosen").endswith(f"*** *** {NAME}")
    assert "Doe" not in page.content()
    page.click("#overview", position={"x": page.evaluate("overviewX($('overview'))(18)"), "y": 8})
    assert settled(page).inner_text("#cursor")[:8] in ("10:00:17", "10:00:18")


def test_an_earlier_releases_scan_opens_and_takes_its_recordings_new_place(tab, serve, tmp_path):
    shutil.copytree(STORED / "scan", tmp_path / "scan")
    page = tab(page_of(serve(tmp_path / "scan"), scan="recording"))
    assert "Focus 1: left, T3" in page.inner_text("#foci") and "µV" in page.inner_text("#cursor")
    assert not page.is_visible("#highpass")
    page.fill("[name=path]", str(clinic.write_edf(tmp_path / "other.edf", spiking.scalp())))
    press(page, "Enter")
    assert "content differs" in page.inner_text("#problem")
    (tmp_path / "moved/deep").mkdir(parents=True)
    shutil.copy(STORED / "recording.edf", tmp_path / "moved/deep/x.edf")
    page.fill("[name=path]", str(tmp_path / "moved"))
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert settled(page).is_visible("#highpass") and not page.is_visible("#place")

    page.set_input_files("#table", STORED / "recording_reviewed.tsv")
    stored = {float(r["onset"]): r["review"] for r in read_tsv(STORED / "recording_reviewed.tsv")}
    assert export(settled(page), tmp_path / "again.tsv") == stored
    (tmp_path / "moved").rename(tmp_path / "gone")
    press(page, "PageUp")
    assert "was moved" in page.inner_text("#problem")


def test_the_model_finds_more_like_a_wave_and_recomputes_the_accepted(tab, serve, tmp_path):
    write_example(recording := tmp_path / "a.edf")
    edf = edfio.read_edf(recording)
    edf.slice_between_seconds(0, 150)
    edf.write(recording)
    assert detect_files(None, [recording], tmp_path / "out", None, {}) == 0
    detected = [float(row["onset"]) for row in read_tsv(tmp_path / "out/a_events.tsv")]
    # The scan is made to have missed them all.
    stored = tmp_path / "out/a_review.html"
    before, data, after = re.split(r'(?<="application/json">)(.*)(?=</script>)', stored.read_text())
    data = json.loads(data)
    data["candidates"]["probability"] = [0.0] * len(data["candidates"]["onset"])
    stored.write_text(before + json.dumps(data) + after)

    def ask(scan, question, argument):
        """Only one of the questions pays for a process of its own."""
        if question == "like":
            return plain(review_model.like(load_model(), str(recording), argument, None))
        return ask_model(scan, question, argument)

    page = tab(page_of(serve(tmp_path / "out", ask), scan="a"))
    assert page.inner_text("#count").startswith("0 detections")
    search = ("g", *f"+0:{detected[1] // 60:02.0f}:{detected[1] % 60:05.2f}", "Enter", "l")
    press(page, *search)
    card = page.locator(".focus", has_text="New:")
    card.get_by_text("Accept all").click(timeout=90_000)
    card.locator(".source").nth(1).wait_for(timeout=90_000)
    (focus,) = read_json(tmp_path / "out/reviews/ann/a_reviewed.json")["foci"]
    assert (
        len(detected) > 3
        and np.mean(match(np.array(detected), np.array(focus["onsets"]), 0.05) >= 0) > 0.7
    )
    assert focus["side"] == "left" and focus["position"][0] < 0 and "probability" not in focus
    press(page, *search)
    page.get_by_text("It found nothing new.").wait_for(timeout=45_000)
    assert card.count() == 1
    assert "New:" not in tab(page.url.replace("=Ann", "=Bo")).inner_text("#foci")

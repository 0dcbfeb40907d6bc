"""The review page and the index, in a real browser."""

import dataclasses
import datetime
import re

import clinic
import numpy as np
import pytest
import spiking
from browsing import export, press, settled

from s2ijax.config.data import SCALP_CHANNELS, Data, Events
from s2ijax.datasets.labelling import select_events
from s2ijax.detector.findings import Dismissed, Intracranial, SetAside, SourceFit
from s2ijax.detector.scan import Scan
from s2ijax.experiments.detect import detect_files
from s2ijax.files import read_tsv
from s2ijax.io.annotations import read_marks
from s2ijax.io.clock import Pause
from s2ijax.io.edf import read_edf
from s2ijax.preprocessing.montage import open_scalp
from s2ijax.review.index import alarms

NAME = "<img src=x onerror=alert(1)>&'#%41"
RANKED = list(spiking.SPIKES)[::-1]


@pytest.fixture
def visit(tab, tmp_path):
    def open_page(path=None, threshold=None, changes=None, file=f"{NAME}_review.html"):
        path = path or clinic.write_edf(tmp_path / f"{NAME}.edf", spiking.scalp())
        assert detect_files(spiking.detector(), [path], tmp_path, threshold, changes or {}) == 0
        return tab((tmp_path / file).as_uri())

    return open_page


def track(page, kind, start, stop):
    """The times and the values that the page unpacks between two times."""
    script = (
        "a => { const t = readTrack(...a); return [t.first, t.sfreq, t.rows.map(r => [...r])] }"
    )
    first, sfreq, rows = page.evaluate(script, [kind, start, stop])
    return (first + np.arange(len(rows[0]))) / sfreq, np.array(rows)


def colour(page, canvas, x, y):
    script = "([id, x, y]) => [...$(id).getContext('2d').getImageData(x, y, 1, 1).data]"
    return page.evaluate(script, [canvas, x, y])


def test_decisions_by_keyboard_survive_a_reload_and_export_as_training_marks(visit, tmp_path):
    page = visit()
    assert page.inner_text("h1").startswith(NAME) and "simulated" in page.inner_text(".kind")
    assert "too short" in page.inner_text("#verdict")
    assert "00:00:26.00 (clock 10:00:26)" in page.inner_text("#chosen")
    press(page, "a", "r", "r", "u", "ArrowDown", "a")
    # From the last event, at 4 s: add at 7.1 s, twice, then add at 7 s and remove it again.
    press(
        page, *["ArrowRight"] * 3, "Shift+ArrowRight", "n", "n", *["Shift+ArrowLeft"] * 2, "n", "r"
    )
    page.reload()
    settled(page)
    assert "2 accepted, 1 rejected, 2 unreviewed, 1 added" in page.inner_text("#count")
    wanted = ["accepted", "rejected", "unreviewed", "accepted", "unreviewed", "added"]
    assert export(page, tmp_path / "reviewed.tsv") == dict(zip([*RANKED, 7.1], wanted, strict=True))

    marks = read_marks(tmp_path / "reviewed.tsv", Events(), sfreq=200, duration=30, start=None)
    chosen = select_events(marks, Events(), spans=[(0, 6000)], sfreq=200, n_times=65)
    trials = dict(zip((chosen.centre / 200).tolist(), chosen.label.tolist(), strict=True))
    assert trials == {RANKED[0]: 1, RANKED[1]: 0, RANKED[3]: 1, 7.1: 1}


def test_a_whole_focus_is_decided_but_for_the_events_that_were_judged_singly(visit, tmp_path):
    page = visit()
    right, left = (page.locator(".focus", has_text=name) for name in ("right, T4", "left, T3"))
    assert "3 events, 360 an hour" in right.inner_text()
    press(page, "r")
    right.get_by_text("Accept all").click()
    left.get_by_text("Review", exact=True).click()
    assert page.locator("#list .row").count() == 2
    press(page, "Shift+A", "Shift+R")
    assert right.locator(".tally").inner_text() == "2 accepted, 1 rejected"
    assert left.locator(".tally").inner_text() == "2 rejected"
    press(page, "u", "u", "n")  # Adding on top of an event accepts it.
    wanted = ["rejected", "accepted", "accepted", "accepted", "unreviewed"]
    assert export(page, tmp_path / "reviewed.tsv") == dict(zip(RANKED, wanted, strict=True))


def test_rejecting_everything_changes_the_headline(visit):
    page = visit()
    assert not page.is_visible("#finding") and page.evaluate("scrollY") == 0
    for button in page.get_by_text("Reject all").all():
        button.click()
    assert page.inner_text("#finding") == "No discharge was accepted, and 5 rejected."
    assert page.inner_text("#verdict").startswith("The detector alone: Discharges are")


def test_a_mark_on_a_hidden_candidate_is_one_event_when_that_is_listed_and_accepted(
    visit, tmp_path
):
    page = visit(threshold=1)
    press(page, "g", *"10:00:04.03", "Enter", "n")
    page.locator("#threshold").fill("0.5")
    press(page, *"kkkkk", *"aaaaa")
    assert export(page, tmp_path / "a.tsv") == dict.fromkeys(RANKED[:4], "accepted") | {
        4.03: "added"
    }


def test_an_export_loads_again_and_a_second_reader_starts_afresh(visit, tmp_path):
    page, comment = visit(), '=1-1 "sharp" <b>'
    press(page, "c", *comment, "Enter", "a", "r", "Shift+A")
    exported = export(page, table := tmp_path / "first.tsv")
    assert read_tsv(table)[-1]["comment"] == comment and "\t=1" not in table.read_text()
    with page.expect_navigation():
        page.fill("#reader-name", "Bo")
        page.keyboard.press("Enter")
    assert "0 accepted, 0 rejected" in settled(page).inner_text("#count")

    text = table.read_text()
    faults = {
        "another recording": re.sub(r"\t\w{32}\n", "\tabc\n", text),
        "no time in this recording": text.replace("21.305", "21,305"),
        "Correct one of them": text.replace("non-IED", "IED"),
        "not a review's export": text.replace("\t", ","),
    }
    for message, content in faults.items():
        (tmp_path / "bad.tsv").write_text(content)
        page.set_input_files("#table", tmp_path / "bad.tsv")
        assert message in settled(page).inner_text("#problem")
    assert "0 accepted, 0 rejected" in page.inner_text("#count")
    twice = "26.03\t0\tIED\tn/a\tn/a\tsimulated\tadded\n"
    table.write_text("\ufeff" + text.replace("\n", "\r\n") + twice, newline="")
    page.set_input_files("#table", table)
    assert export(settled(page), tmp_path / "second.tsv") == exported
    assert (tmp_path / "second.tsv").read_text() == text.replace("ly\tn/a", "ly\tBo").replace(
        "focus\tn/a", "focus\tBo"
    ).replace("unreviewed\tn/a\tn/a", "unreviewed\tn/a\tBo")


def test_a_wrong_unit_is_at_the_top_of_the_page_and_in_the_index(visit, tmp_path):
    names = [*SCALP_CHANNELS, "Photic"]
    values = [*spiking.scalp() * 10, np.arange(6000)]
    page = visit(clinic.write_edf(tmp_path / f"{NAME}.edf", values, names, unit="mV"))
    assert page.locator("#alarms").bounding_box()["y"] < 20
    assert re.search("Check the unit.*config.data.unit=uV", page.inner_text("#alarms"))
    assert "other channels (Photic)" in page.inner_text("#omitted")
    page.goto((tmp_path / "index.html").as_uri())
    assert page.inner_text("td.alarm") == "check the unit"
    assert read_tsv(tmp_path / "summary.tsv")[0]["check"] == "unit"


def test_blinks_that_point_the_wrong_way_are_an_alarm(tmp_path):
    values, times = spiking.scalp(), np.arange(6000) / 200
    values[np.isin(SCALP_CHANNELS, ["Fp1", "Fp2"])] -= 200 * np.exp(-(((times % 2 - 1) / 0.1) ** 2))
    assert [*alarms(open_scalp(clinic.write_edf(tmp_path / "a.edf", values), Data()).notes)] == [
        "polarity"
    ]


def test_a_crowded_report_fills_two_sheets_with_sources_and_what_was_dismissed(visit, monkeypatch):
    source = SourceFit((-52, -12, -18), "middle temporal", 18.0, *[(0, 0, 0)] * 3, 0.9)
    wave = np.outer([1, 3], spiking.wave(np.arange(-100, 101) / 200))
    inside = Intracranial(("L1", "L2"), wave, wave - 1, wave + 1)
    run = Scan.run_all

    def crowded(findings):
        foci = [
            dataclasses.replace(
                findings.verdict.foci[0], number=n, source=source, intracranial=inside
            )
            for n in range(1, 7)
        ]
        group = Dismissed("heart", f"It keeps time with {NAME}.", "A2", np.array([2.0, 3.0]))
        return dataclasses.replace(
            findings,
            candidates=dataclasses.replace(
                findings.candidates, focus=1 + np.arange(len(findings.candidates)) % 6
            ),
            verdict=dataclasses.replace(findings.verdict, foci=tuple(foci)),
            dismissed=(group,) * 3,
        )

    monkeypatch.setattr(
        Scan, "run_all", lambda *given, **asked: [*map(crowded, run(*given, **asked))]
    )
    page = visit()
    captions = page.locator(".focus").first.locator("figcaption").all_inner_texts()
    assert captions[0].startswith("Intracranial estimate at L2") and captions[1].startswith("Scalp")
    assert captions[3].startswith("Left middle temporal, within 18 mm, in a template head")
    press(page, *"aaaaa")
    page.locator("#dismissed button").first.click()
    assert settled(page).inner_text("#chosen").startswith("Dismissed at 00:00:02.00")
    press(page, "a")
    page.evaluate(
        "addEventListener('beforeprint', () => { window.printed = $('report').textContent })"
    )
    pdf = page.pdf(prefer_css_page_size=True)
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 2 and re.search(
        rb"MediaBox \[0 0 59[45].* 84[12]", pdf
    )
    printed = page.evaluate("printed")
    assert "6 discharges were accepted" in printed and f"It keeps time with {NAME}." in printed
    assert "template head" in printed and "next and previous" not in printed
    assert len(re.findall(r"10:00:\d\d\.\d, ", printed)) == 6


def test_the_slider_the_time_line_and_the_list_choose_events(visit):
    page = visit()
    page.locator("#threshold").press("Home")
    assert int(page.inner_text("#count").split()[0]) > 20
    page.click("#reset")
    across = page.evaluate("overviewX($('overview'))(4) + 3")
    page.click("#overview", position={"x": across, "y": 8})
    assert "00:00:04.00" in page.inner_text("#chosen")
    press(page, "o", "j")
    assert "00:00:09.0" in page.inner_text("#chosen")
    press(page, "PageDown", "a")  # An event that is out of sight is shown, and not decided.
    assert "0 accepted" in page.inner_text("#count")


def test_the_traces_are_the_recording_the_ecg_and_the_estimate_at_their_times(visit, tmp_path):
    beats = np.arange(0.5, 30, 0.8)
    ecg = 3000 + sum(400 * spiking.wave(np.arange(30 * 500) / 500 - beat) for beat in beats)
    path = clinic.write_edf(
        tmp_path / f"{NAME}.edf",
        [*spiking.scalp(), ecg],
        [*SCALP_CHANNELS, "POL EKG1"],
        [200] * 20 + [500],
        start=datetime.datetime(2021, 3, 4, 23, 59, 40),
    )
    page = visit(clinic.drop_records(path, range(12, 18)))
    assert "(clock 00:00:06)" in page.inner_text("#chosen")
    times, scalp = track(page, "scalp", 16.1, 27.3)
    assert np.isnan(scalp[:, times < 18]).all()
    expected = open_scalp(path, Data()).read(3600, round(200 * times[-1]) + 1)
    np.testing.assert_allclose(scalp[:, times >= 18], expected, atol=0.7)

    times, estimate = track(page, "estimate", 25, 27)
    assert times[estimate[0].argmax()] == 26 and estimate[0].max() == pytest.approx(125, rel=0.05)
    times, (heart,) = track(page, "ecg", 20, 20.8)
    assert times[heart.argmax()] == pytest.approx(20.5, abs=0.006)
    assert abs(np.median(heart)) < 0.1 and heart.max() == pytest.approx(1, abs=0.15)


def test_a_positive_peak_points_down_at_the_stated_size_and_is_red_on_its_side(visit, monkeypatch):
    spiking.alter_findings(monkeypatch, set_aside=(SetAside(22.0, 2.0),))
    page = visit()
    press(page, "m", "m", "-", "-")
    assert page.input_value("#montage") == "Average"
    assert page.inner_text("#sensitivity") == "15 µV/mm"
    heights = page.evaluate("""() => {
        const drawn = [], original = line;
        line = (pen, colour, values, x, y) => drawn.push([...values].map((v) => y(v) - y(0)));
        draw();
        line = original;
        return drawn.slice(0, 20).map((row) => largestOf(row.filter((v) => v > 0)));
    }""")
    labels = page.evaluate("data.montages.Average.flat().map((row) => row.label)")
    assert labels[np.argmax(heights)] == "T4"
    assert max(heights) / 96 * 25.4 * 15 == pytest.approx(125, rel=0.05)

    assert "T4 +12" in page.inner_text("#cursor") and "µV" not in page.inner_text("#chosen")
    (red, _, blue, _), left = (colour(page, "map", 140 + x, 86) for x in (58, -58))
    assert red > blue + 100 and left[0] <= left[2]
    assert "1 noisy stretch (2 s) was set aside" in page.inner_text("#judged")
    # The page shows 20 to 30 s, and only what was set aside is amber.
    places = [page.evaluate("t => LABEL_WIDTH + paperWidth() * t", t) for t in (0.33, 0.13)]
    aside, judged = (colour(page, "eeg", x, 2) for x in places)
    assert aside[2] < 220 < judged[2]


def test_the_estimate_has_a_band_as_wide_as_its_spread(visit, monkeypatch):
    half_widths = np.zeros((12, 6000))
    half_widths[0, 4400:4800] = 40
    spiking.alter_findings(monkeypatch, spread=spiking.Held(half_widths))
    widths = visit().evaluate("""() => {
        const drawn = [];
        band = (pen, colour, values, halfWidth) => drawn.push([300, 600, 900].map(halfWidth));
        draw();
        return drawn;
    }""")
    # The page starts at 20 s, and shows the left contacts above R1.
    expected = np.zeros((12, 3))
    expected[6, 1] = 40
    np.testing.assert_allclose(widths, expected, atol=0.3)


def test_the_clock_counts_a_pause_and_is_not_shown_after_one_of_unknown_length(visit, monkeypatch):
    def with_pauses(path):
        return read_edf(path).paused([Pause(12.0, 3600.0), Pause(24.0, np.nan)])

    monkeypatch.setattr("s2ijax.io.open_file._read", with_pauses)
    page, shown = visit(), []
    for _ in range(5):
        shown.append(re.search(r" at (.*?), prob", page.inner_text("#chosen"))[1])
        press(page, "j")
    assert [shown[0], shown[2], shown[4]] == [
        *("00:00:26.00", "00:00:14.51 (clock 11:00:14)", "00:00:04.00 (clock 10:00:04)")
    ]


def test_a_page_with_thousands_of_detections_keeps_to_its_size(visit, tmp_path):
    noise = np.random.default_rng(0).normal(0, 20, (20, 200 * 1300))
    path = clinic.write_edf(tmp_path / f"{NAME}.edf", noise)
    page = visit(path, 0, {"detect.review_megabytes": "2"})
    assert 1.8e6 < (tmp_path / f"{NAME}_review.html").stat().st_size <= 2e6
    total = int(page.inner_text("#count").split()[0])
    assert total > 2000 and page.locator("#list .row").count() < 40
    start = page.evaluate("view.start")
    times, scalp = track(page, "scalp", start + 0.01, start + 9.99)
    expected = open_scalp(path, Data()).read(round(200 * times[0]), round(200 * times[-1]) + 1)
    np.testing.assert_allclose(scalp, expected, atol=0.3)
    page.evaluate("$('list').scrollTop = 1e9")
    page.click(f"#row-{total - 1}")
    assert settled(page).inner_text("#chosen").startswith(f"No. {total} ")


def test_a_page_with_no_detection_says_so_and_takes_an_added_one(visit):
    page = visit(threshold=1)
    press(page, "a", "j", "u", "Shift+A", "f", "t", "i")
    assert page.inner_text("#chosen") == "No detection reaches this threshold."
    press(page, "ArrowRight", "n")
    assert page.inner_text("#chosen").startswith("Added at 00:00:01.00")


def test_the_index_sorts_and_leads_to_each_page(visit, tmp_path):
    for name, count in ((f"in/p10/{NAME}", 1), ("in/p9/night", 10), ("in/p11/night", 2)):
        spikes = {1.0 + k: "left" for k in range(count)}
        clinic.write_edf(tmp_path / f"{name}.edf", spiking.scalp(seconds=12, spikes=spikes))
    page = visit(tmp_path / "in", file="index.html")
    assert "simulated" in page.inner_text(".kind")
    for heading, order in (("Recording", "9 10 11"), ("Events", "9 11 10"), ("Events", "10 11 9")):
        page.get_by_role("button", name=heading).press("Enter")
        names = page.locator("tbody a").all_inner_texts()
        assert [name.split("/")[0][1:] for name in names] == order.split()
    page.locator("tbody a").first.click()
    assert page.inner_text("h1").startswith(f"p10/{NAME}")

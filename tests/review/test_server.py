"""What the viewer serves, to whom, and how it keeps decisions."""

import concurrent.futures
import json
import shutil
import socket
import struct
from pathlib import Path

import clinic
import mne
import numpy as np
import pytest
import scipy.signal
import spiking
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score

from s2ijax.cli import execute
from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.errors import InputError
from s2ijax.experiments.detect import detect_files
from s2ijax.review.decisions import DecisionLog, checked
from s2ijax.review.desk import Desk
from s2ijax.review.outcome import agreement, reviewed_events
from s2ijax.review.server import application
from s2ijax.review.shelf import Shelf
from s2ijax.review.stored import StoredScan


def client_of(path, changes=None):
    assert detect_files(spiking.detector(), [path], path.parent / "out", None, changes or {}) == 0
    shelf = Shelf(path.parent / "out", lambda scan, question, groups: [{}] * len(groups))
    return application(shelf, "secret", "once").test_client()


def sheets(client, **query):
    content = client.get("/signals", query_string={"token": "secret", "scan": "a", **query}).data
    at, found = 4 + struct.unpack_from("<I", content)[0], {}
    for kind, first, sfreq, rows, length in json.loads(content[4:at]):
        values = np.frombuffer(content, "<f4", rows * length, at).reshape(rows, length)
        found[kind], at = ((first + np.arange(length)) / sfreq, values), at + values.nbytes
    return found


def marks(*pairs):
    return checked([{"onset": onset, "review": review} for onset, review in pairs])


def test_only_the_token_under_a_local_name_gets_only_what_the_scan_names(tmp_path):
    client = client_of(clinic.write_edf(tmp_path / "a.edf", spiking.scalp()))
    for rule in client.application.url_map.iter_rules():
        path = rule.rule.replace("<any(tsv, edf, txt):kind>", "tsv")
        for method in rule.methods:
            for token in "", "secre", "sécret":
                query = {"token": token, "scan": "a", "reader": "Ann"}
                assert client.open(path, method=method, query_string=query).status_code == 403
    assert client.get("/?token=secret", headers={"Host": "eeg.example"}).status_code == 400
    answer = client.get("/?token=secret", headers={"Host": "localhost:9999"})
    assert (
        answer.status_code == 200
        and "default-src 'none'" in answer.headers["Content-Security-Policy"]
    )
    assert client.get("/?ticket=once").location == "/?token=secret"
    assert client.get("/?ticket=once").status_code == 403

    for name in "../out/a", str(tmp_path / "out/a"), "b", "a\0":
        query = {"token": "secret", "scan": name}
        assert client.get("/scan", query_string=query).status_code == 404
    assert client.get("/a_summary.json?token=secret").status_code == 404
    post = "/review?token=secret&scan=a&reader="
    for reader, body in [
        *((name, [{"onset": 1, "review": "added"}]) for name in ("", "../x", ".x", "a" * 41)),
        *(("Ann", [{"onset": t, "review": "added"}]) for t in (-1, 31, "x", None)),
        *(("Ann", body) for body in (7, [7], [{"onset": 1, "review": "maybe"}])),
    ]:
        assert client.post(post + reader, json=body).status_code == 400
    assert not (tmp_path / "out/reviews").exists()
    for query in "start=-1", "start=nan", "stop=100", "channel=20", "highpass=1e-9":
        assert client.get(f"/signals?token=secret&scan=a&{query}").status_code == 400


def test_a_page_is_the_file_as_the_scan_was_told_to_read_it_with_its_gaps(tmp_path):
    scalp = spiking.scalp(250)
    path = clinic.write_edf(tmp_path / "a.edf", scalp, sfreq=250, unit="mV", marks=[(19, "BAD", 2)])
    changes = {"data.unit": "uV", "data.polarity": "inverted"}
    found = sheets(
        client_of(clinic.drop_records(path, range(12, 18)), changes), start=10, stop=22, channel=3
    )
    times, values = found["scalp"]
    recorded = (times < 12) | (times >= 18)
    assert np.isnan(values[:, ~recorded]).all()
    expected = -scalp[:, np.rint(250 * times[recorded]).astype(int)]
    np.testing.assert_allclose(found["3"][1][0, recorded], expected[3], atol=0.01)
    np.testing.assert_allclose(values[:, recorded], expected - expected.mean(axis=0), atol=0.01)
    estimate = mne.io.read_raw_edf(tmp_path / "out/a_pseudo-ieeg.edf", verbose="error")
    np.testing.assert_allclose(
        found["estimate"][1], estimate.get_data(units="uV")[:, 2000:4401], atol=1e-3
    )


def test_a_filtered_page_is_that_part_of_the_whole_filtered_recording(tmp_path):
    scalp = spiking.scalp() + 500 + 100 * np.sin(np.arange(6000) / 200)
    client = client_of(clinic.write_edf(tmp_path / "a.edf", scalp))
    whole = scipy.signal.sosfilt(
        scipy.signal.butter(1, 0.3, "high", fs=200, output="sos"), scalp[0]
    )
    whole = scipy.signal.sosfiltfilt(scipy.signal.butter(2, 15, fs=200, output="sos"), whole)
    _, (page,) = sheets(client, start=15, stop=25, channel=0, highpass=0.3, lowpass=15)["0"]
    np.testing.assert_allclose(page, whole[3000:5001], atol=0.3)
    _, (page,) = sheets(client, start=15, stop=25, channel=0, lowpass=100)["0"]
    np.testing.assert_allclose(page, scalp[0, 3000:5001], atol=0.01)


def test_a_bipolar_file_gives_back_its_own_pairs(tmp_path):
    chains = (
        "Fp1 F7 T3 T5 O1",
        "Fp2 F8 T4 T6 O2",
        "Fp1 F3 C3 P3 O1",
        "Fp2 F4 C4 P4 O2",
        "Fz Cz Pz",
    )
    pairs = [
        pair for chain in chains for pair in zip(chain.split(), chain.split()[1:], strict=False)
    ]
    scalp = dict(zip(SCALP_CHANNELS, spiking.scalp(), strict=True))
    values = [scalp[a] - scalp[b] for a, b in pairs]
    client = client_of(clinic.write_edf(tmp_path / "a.edf", values, [*map("-".join, pairs)]))
    text = client.get("/scan?token=secret&scan=a").text.partition('type="application/json">')[2]
    names = json.JSONDecoder().raw_decode(text)[0]["channels"]
    shown = dict(zip(names, sheets(client, stop=5)["scalp"][1], strict=True))
    for (a, b), stored in zip(pairs, values, strict=True):
        np.testing.assert_allclose(shown[a] - shown[b], stored[:1001], atol=0.02)


def test_the_model_is_asked_only_about_changed_foci_and_time_that_it_can_read(tmp_path):
    client_of(clinic.write_edf(tmp_path / "a.edf", spiking.scalp(), marks=[(17, "BAD", 2)]))
    asked = []

    def ask(scan, question, groups):
        asked.extend(groups)
        return [{"average": len(onsets), "count": 99} for onsets in groups]

    desk = Desk(StoredScan.open(tmp_path / "out/a"), "Ann", None, ask)
    for change in (26, "accepted"), (4, "accepted"), (18, "added"), (21.305, "accepted"):
        desk.log.add(marks(change))
        desk.conclude()
    assert asked == [[26], [4], [21.305, 26]]
    foci = [(focus["count"], focus["average"]) for focus in desk.result()["foci"]]
    assert foci == [(2, 2), (1, 1), (1, None)]


def test_writers_at_once_lose_nothing_and_a_torn_line_costs_only_itself(tmp_path):
    log = DecisionLog(tmp_path, "Ann", "abc")
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda time: log.add(marks((time, "accepted"))), range(12)))
    with log.path.open("ab") as file:
        file.write(b'{"time": "2026-01-01", "decisions": [{"ons')
    assert len(log.decisions()) == 12
    for change in (20, "added"), (20.02, "added"), (3, ""):
        log.add(marks(change))
    assert [mark["onset"] for mark in log.decisions()] == [0, 1, 2, *range(4, 12), 20]

    text = log.path.read_text()
    assert json.loads(text.splitlines()[0]) == {"format": 1, "recording": "abc", "reader": "Ann"}
    for old, new, message in ('"format": 1', '"format": 2', "Upgrade"), ("accepted", "x", "line 2"):
        log.path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=message):
            log.decisions()


def test_decisions_find_their_events_in_a_scan_by_another_model():
    listed = {
        "onset": np.array([5.02, 9.0, 9.08, 14.0]),
        "probability": np.array([0.9, 0.8, 0.7, 0.1]),
        "side": np.array(["left"] * 4),
        "focus": np.array([1, 2, 3, 4]),
    }
    decided = marks((5.0, "rejected"), (8.97, "added"), (9.0, "accepted"), (14.05, "added"))
    assert [(e.onset, e.review, e.focus) for e in reviewed_events(listed, 0.5, decided)] == [
        *((5.0, "rejected", 1), (8.97, "added", 0), (9.0, "accepted", 2)),
        *((9.08, "", 3), (14.05, "added", 4)),
    ]


@given(st.lists(st.tuples(st.booleans(), st.booleans())))
def test_kappa_is_scikit_learns(answers):
    first, second = zip(*answers, (True, False), strict=True)
    mine, theirs = (
        marks(*((k + lag, "accepted" if yes else "rejected") for k, yes in enumerate(each)))
        for each, lag in ((first, 0), (second, 0.03))
    )
    assert agreement(mine, theirs)["kappa"] == pytest.approx(cohen_kappa_score(first, second))


def test_a_folder_without_scans_and_a_taken_port_are_refused(tmp_path, capsys):
    assert execute(["review", str(tmp_path)]) == 2 and "holds no scan" in capsys.readouterr().err
    client_of(clinic.write_edf(tmp_path / "a.edf", spiking.scalp()))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert execute(["review", str(tmp_path), f"--port={taken.getsockname()[1]}"]) == 2
    assert "another --port" in capsys.readouterr().err


def test_stored_decisions_still_apply_to_their_scan(tmp_path):
    stored = Path(__file__).parents[1] / "stored/format-1/finders"
    shutil.copytree(stored / "scan", tmp_path / "scan")
    shutil.copytree(stored / "reviews", tmp_path / "scan/reviews")
    events = Desk(StoredScan.open(tmp_path / "scan/recording"), "Reader 1", None, None).events()
    assert [(e.onset, e.review, e.with_focus, e.comment) for e in events if e.review] == [
        (2.376747, "accepted", True, ""),
        (17.589281, "rejected", False, "muscle"),
        (55.0, "added", False, ""),
    ]

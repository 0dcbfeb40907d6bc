import dataclasses

import numpy as np
import pytest
import spiking

from s2ijax.detector import windows as scan
from s2ijax.detector.scan import Scan
from s2ijax.detector.search import Recording
from s2ijax.errors import InputError
from s2ijax.methods.base import Prediction
from s2ijax.preprocessing.mirror import SIDES


def run(signal, changes=None):
    method, stretches = spiking.detector(changes).method, []
    signal = scan.scannable(signal, method.settings)
    peaks = scan.Scanner.adapted(method, signal).scan(signal, lambda *part: stretches.append(part))
    estimate = np.full((12, signal.spans[-1][1]), np.nan)
    for start, values in stretches:
        estimate[:, start : start + values.shape[1]] = values
    return peaks, estimate


def test_each_spike_is_one_event_at_its_own_sample_and_side():
    peaks, _ = run(spiking.Held(spiking.scalp()))
    strong = peaks.score > 0
    assert peaks.sample[strong].tolist() == [round(200 * onset) for onset in spiking.SPIKES]
    assert [SIDES[side] for side in peaks.side[strong]] == list(spiking.SPIKES.values())
    assert np.diff(peaks.sample).min() >= 0.4 * 200


@pytest.mark.parametrize("hop", [1, 2, 3])
def test_at_other_hops_an_event_is_within_a_sample(hop):
    peaks, _ = run(spiking.Held(spiking.scalp()), {"detect.hop": hop})
    samples = [round(200 * onset) for onset in spiking.SPIKES]
    np.testing.assert_allclose(peaks.sample[peaks.score > 0], samples, atol=1, rtol=0)


def test_stitching_windows_of_a_signal_gives_the_signal_back():
    values = spiking.scalp()
    _, estimate = run(spiking.Held(values))
    np.testing.assert_allclose(estimate[0, 11:-11], values[spiking.RIGHT, 11:-11], atol=1e-3)


def test_skipping_unpromising_windows_keeps_the_peaks_of_a_full_scan():
    signal = spiking.Held(spiking.scalp())
    full, quick = (run(signal, {"detect.stride": stride})[0] for stride in (1, 3))
    np.testing.assert_array_equal(quick.sample[quick.score > 0], full.sample[full.score > 0])
    np.testing.assert_allclose(quick.score[quick.score > 0], full.score[full.score > 0], atol=0.1)


@pytest.mark.parametrize("chunk", [1, 37, 100_000])
def test_the_chunk_changes_nothing(chunk):
    signal = spiking.Held(spiking.scalp(seconds=10), ((3, 1101), (1203, 2000)))
    (usual, whole), (peaks, estimate) = run(signal), run(signal, {"detect.chunk": chunk})
    np.testing.assert_array_equal(peaks.sample, usual.sample)
    np.testing.assert_allclose(peaks.score, usual.score, atol=1e-9)
    np.testing.assert_array_equal(estimate, whole)


@pytest.mark.parametrize("chunk", [1, 37, 1024])
def test_an_estimate_from_fewer_windows_is_the_full_one_at_the_events(chunk):
    signal, counts = spiking.Held(spiking.scalp(), ((0, 2500), (2600, 6000))), []
    method = spiking.detector({"detect.hop": 3, "detect.chunk": chunk}).method
    matched = method.adapt(None)

    def expectation(windows):
        counts.append(len(windows))
        made = matched(windows)
        return Prediction(made.probability, np.float32(made.probability[:, None, None] * made.ieeg))

    def stitched(make):
        values = np.full((12, 6000), np.nan)
        make(lambda start, part: np.copyto(values[:, start : start + part.shape[1]], part))
        return values

    scanner, events = scan.Scanner(expectation, method.settings, np.inf), [*spiking.SPIKES]
    full = stitched(lambda sink: scanner.scan(signal, sink))
    every = sum(counts)
    thin = stitched(lambda sink: scanner.estimate(signal, np.array(events), sink))
    assert sum(counts) - every < 0.45 * every
    np.testing.assert_array_equal(np.isnan(thin), np.isnan(full))
    peaks = [round(200 * onset) for onset in events]
    np.testing.assert_allclose(thin[:, peaks], full[:, peaks], rtol=1e-5)
    np.testing.assert_allclose(thin, full, atol=0.05 * np.nanmax(full))


def test_no_window_crosses_a_gap_or_a_join():
    spans = ((0, 800), (800, 2000), (2890, 2920), (3500, 6000))
    peaks, estimate = run(spiking.Held(spiking.scalp(), spans))
    assert (peaks.sample[peaks.score > 0] / 200).tolist() == [9.015, 21.305, 26.0]
    assert np.isnan(estimate[:, 2000:3500]).all()


def test_an_event_in_the_last_window_of_an_even_length_is_measured_inside_its_span():
    # A peak needs a score on each side. At this stride the scores reach past the last window.
    detector = spiking.detector({"data.n_times": 64, "detect.stride": 5})
    weights = {"wave": spiking.wave(np.arange(-32, 32) / 200)}
    method = dataclasses.replace(detector.method, weights=weights)
    signal = spiking.Held(spiking.scalp(spikes={26.02: "right"}), ((0, 5204 + 32),))
    signal.ch_names = method.settings.data.channels
    recording = Recording("", signal, signal, signal)
    found = Scan(dataclasses.replace(detector, method=method), (recording,)).run().candidates
    assert (found.onset[-1], found.electrode[-1]) == (26.02, "T4")
    assert found.amplitude[-1] > 90


def test_a_model_that_refines_is_given_the_best_peaks():
    seen = {}

    class Refining(spiking.Matched):
        refines = True

        def refine(self, scalp, candidates):
            seen.update(survey=scalp, candidates=candidates)
            return seen.setdefault("refined", self.adapt(scalp))

    base = spiking.detector().method
    signal = spiking.Held(spiking.scalp(seconds=60))
    scanner = scan.Scanner.adapted(Refining(base.settings, base.weights), signal)
    assert scanner.predictor is seen["refined"]
    assert len(seen["survey"]) == scan.SURVEY and not seen["survey"].aligned
    assert len(seen["candidates"]) == 60 and set(spiking.SPIKES) < set(seen["candidates"].onset)


def test_a_pause_in_the_recording_is_left_out_of_the_survey(monkeypatch):
    method, values, surveys = spiking.detector().method, spiking.scalp(), []
    values[:, 2000:] = 0
    predictor = method.adapt(None)
    monkeypatch.setattr(spiking.Matched, "adapt", lambda _, own: surveys.append(own) or predictor)
    scan.Scanner.adapted(method, spiking.Held(values))
    assert 9.9 < surveys[0].onset.max() < 10.2


def test_a_probability_that_is_no_number_is_refused():
    settings, signal = spiking.detector().method.settings, spiking.Held(np.zeros((20, 500)))
    scanner = scan.Scanner(lambda windows: Prediction(np.full(len(windows), np.nan)), settings, 0)
    with pytest.raises(InputError, match="no probability"):
        scanner.scan(signal)


def test_sides_come_from_the_names_of_contacts():
    names = ["R1", "L1", "mAHL1", "mAHR1", "LA7", "G12"]
    assert scan.contact_sides(names).tolist() == [1, -1, -1, 1, -1, 0]


def test_with_contacts_on_one_side_the_side_is_unknown():
    ieeg = np.array([[[1.0], [2.0]], [[2.0], [1.0]], [[2.0], [0.0]]])
    assert scan.stronger_side(ieeg, np.array([-1, 1])).tolist() == [1, -1, 0]
    assert scan.stronger_side(ieeg, np.array([1, 1])).tolist() == [0, 0, 0]

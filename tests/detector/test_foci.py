"""Templates, sources and the intracranial estimate."""

import heads
import mne
import numpy as np
import pytest
from heads import (
    RATE,
    background,
    deep_field,
    irregular,
    model,
    over,
    planted,
    scanned,
    share_found,
)
from scipy import linalg

import s2ijax
from s2ijax import cli
from s2ijax.config.finder import ELECTRODES
from s2ijax.detector.foci import description, source
from s2ijax.detector.foci.background import background as modelled
from s2ijax.detector.foci.templates import LENGTH, Template
from s2ijax.detector.foci.timeline import Montage
from s2ijax.detector.scan import focus_at
from s2ijax.files import read_json
from s2ijax.preprocessing import positions
from s2ijax.simulation import head, head_model
from s2ijax.simulation.planting import discharges, fields, waves

TIMES = irregular(36, 180)


@pytest.fixture(scope="module")
def scalp():
    return planted(background(minutes=3), deep_field(), 26, TIMES)


@pytest.fixture(scope="module")
def findings(scalp):
    return scanned(scalp)[0]


def test_a_templates_energy_is_the_variance_of_its_matched_filter():
    noise = modelled(background(minutes=1), np.zeros(60 * RATE, bool))
    course = discharges.spike(heads.SHAPE, (np.arange(LENGTH) - 26) / RATE, np.zeros(1))
    output = np.correlate(deep_field() @ noise.filtered, course)
    energy = Template(deep_field()[None], course[None]).energy(noise.precision[None])
    assert output.var() == pytest.approx(energy[0], rel=0.15)


def test_a_contact_far_from_a_source_sees_a_dipole_and_one_beside_it_stays_finite():
    contacts = np.array([[0, 0, 60.0], [0, 0, 1e-3]])
    far, near = head.contact_field(contacts, np.zeros((1, 3)))[0, :, 2]
    assert far == pytest.approx(1e6 * 1e-9 / (4 * np.pi * 0.33 * 0.06**2), rel=0.02)
    assert far < near < 20


@pytest.mark.parametrize("place", [(0.65, 0, 0.25), (-0.3, 0.5, 0.4), (0.25, -0.6, 0.2)])
def test_a_dipole_in_another_head_model_is_placed_within_its_stated_error(place):
    place = np.array([place])
    field = head_model.scalp_gain(fields.POSITIONS, place, head_model.unit(place), 1 / 30)[:, 0]
    found = source.located(
        Montage.usual(), 60 * fields.normalised(field), np.eye(19), np.ones(5) / 5
    )
    radii = np.abs(head.template_head().electrodes - head.CENTRE).max(axis=0)
    assert np.linalg.norm(head.CENTRE + radii * place - found.position) < found.error < 45


def test_a_deep_focus_is_mesial_and_tens_of_times_larger_at_its_own_contacts(findings):
    focus = findings.verdict.foci[0]
    assert (focus.side, focus.depth, focus.source.region) == ("right", "deep", "mesial temporal")
    assert np.linalg.norm(head.HIPPOCAMPUS - focus.source.position, axis=1).min() < 20
    inside = focus.intracranial
    right, left = np.abs(inside.mean).max(axis=1).reshape(2, 6).max(axis=1)
    assert 15 < right / 26 < 100 and left < right / 5
    assert np.all(inside.low <= inside.mean) and np.all(inside.mean <= inside.high)
    own = findings.candidates.focus == 1
    assert {*findings.candidates.side[own], *findings.candidates.depth[own]} == {"right", "deep"}


def test_the_estimate_is_the_average_at_the_events_and_quiet_elsewhere(findings):
    values, mean = (
        findings.estimate.signal.read(0, 180 * RATE),
        findings.verdict.foci[0].intracranial.mean,
    )
    around = np.rint(TIMES * RATE).astype(int)[:, None] + np.arange(-64, 65)
    assert np.corrcoef(values[:, around].mean(axis=1).ravel(), mean.ravel())[0, 1] > 0.9
    assert 0.6 < np.abs(values[:, around].mean(axis=1)).max() / np.abs(mean).max() < 1.1
    assert np.abs(values).max() <= findings.estimate.largest
    assert np.delete(values, around.ravel(), axis=1).std() < 0.05 * values[:, around].std()
    pieces = [findings.estimate.signal.read(at, at + 90) for at in range(0, 180 * RATE, 90)]
    np.testing.assert_allclose(np.hstack(pieces), values, atol=1e-2)


def test_only_a_contact_near_a_cortical_focus_sees_much_of_it():
    scalp = planted(background(minutes=3), over((0.5, -0.5, 0.7)), 100, TIMES)
    focus = scanned(scalp)[0].verdict.foci[0]
    assert focus.depth == "cortical" and np.abs(focus.intracranial.mean).max() < 50
    moment = head_model.unit(np.array(focus.source.moment))
    places = {"near": focus.source.position - 15 * moment, "far": (-30, 40, 0)}
    _, estimate = s2ijax.detect(model(), heads.raw(scalp), contacts=places)
    near, far = np.abs(estimate.get_data(["est-near", "est-far"])).max(axis=1)
    assert near > 5 * far


def test_contacts_in_metres_are_refused(scalp):
    with pytest.raises(s2ijax.InputError, match="metres"):
        scanned(scalp, contacts={"A1": (0.03, -0.01, -0.02)})


def test_measured_contacts_draw_the_estimate_towards_them():
    field, measured = 20 * deep_field(), -900.0 * np.eye(12)[4]
    posterior = source.located(Montage.usual(), field, np.zeros((19, 19)), np.ones(5) / 5)
    before = posterior.at(np.array(list(head.foramen_ovale().values())))[0]
    transfer = description.fitted_transfer([(field, measured)] * 9)
    dipole = Montage.usual().lead_field[posterior.best] @ posterior.moment[posterior.best]
    added = description.corrected(dipole, False, transfer)
    assert abs(before[4] + added[4] + 900) < 0.2 * abs(before[4] + 900)
    mirrored = description.corrected(dipole[fields.MIRROR], True, transfer)
    np.testing.assert_allclose(mirrored, np.roll(added, 6))


def test_a_focus_converts_to_mne_and_the_findings_are_short(findings):
    focus = findings.verdict.foci[0]
    evoked, dipole = focus.to_evoked(), focus.to_dipole()
    channel, time = evoked.get_peak("eeg")
    assert channel in ("F8", "T4") and abs(time) < 0.02 and "est-R1" in evoked.ch_names
    fsaverage = mne.__path__[0] + "/data/fsaverage/fsaverage-trans.fif"
    in_mri = mne.transforms.apply_trans(mne.read_trans(fsaverage), dipole.pos[0])
    np.testing.assert_allclose(1000 * in_mri, focus.source.position, atol=0.01)
    assert len(repr(findings).splitlines()) == 1 + len(findings.verdict.foci)
    assert findings.summary()[0]["region"] == "mesial temporal"
    assert len(findings.plot().axes) == 1 + 4 * len(findings.verdict.foci)


def test_given_events_are_described_as_the_scan_described_them(scalp, findings):
    focus, own = focus_at(model(), heads.raw(scalp), TIMES), findings.verdict.foci[0]
    assert (focus.count, focus.side, focus.depth) == (len(TIMES), own.side, own.depth)
    assert np.corrcoef(focus.intracranial.mean.ravel(), own.intracranial.mean.ravel())[0, 1] > 0.9


def test_a_seed_finds_more_of_a_normal_wave():
    scalp, vertex_wave = background(minutes=3), waves.bump(waves.times(0.4, 0.4), 0.045)
    for time in TIMES:
        waves.add(
            scalp, round(time * RATE) - len(vertex_wave) // 2, 60 * over((0, 0, 1)), vertex_wave
        )
    marks = mne.Annotations([TIMES[3] + 0.01, 100], 0, ["spike", "eyes open"])
    findings, onsets = scanned(scalp, like=marks)
    assert share_found(TIMES, onsets) > 0.8 and any(f.seeded for f in findings.verdict.foci)
    with pytest.raises(s2ijax.InputError, match="no signal at 500 s"):
        scanned(scalp, like=[500])


def test_more_electrodes_find_more():
    names = [
        *ELECTRODES,
        "A1",
        "A2",
        *(f"{row}{n}" for row in ("F", "FT", "T", "P") for n in (9, 10)),
    ]
    places = np.array([positions.template()[name.lower()] for name in names[19:]])
    gain = head.template_head().lead_field(np.vstack([head.template_head().electrodes, places]))
    rng, length = np.random.default_rng(0), 5 * 60 * RATE
    mixing = linalg.sqrtm(np.einsum("scx,sdx->cd", gain, gain)).real
    noise = waves.noise(rng, len(names), 1 / (3 + waves.frequencies(length)))
    scalp = mixing @ noise * 9 / (mixing @ noise).std() + rng.normal(0, 1.5, noise.shape)
    deep = np.linalg.norm(head.template_head().sources - head.HIPPOCAMPUS[1], axis=1).argmin()
    times = irregular(50, 300)
    scalp = planted(scalp, fields.normalised(gain[deep] @ head.MESIAL_FACING), 34, times)
    (dense, more), (_, fewer) = scanned(scalp, names), scanned(scalp[:19])
    assert share_found(times, more) > share_found(times, fewer) + 0.1
    assert len(dense.verdict.foci[0].ch_names) == 29 and "29 electrodes" in str(dense.stream.notes)


def test_the_files_of_one_bids_session_share_their_foci(tmp_path, scalp):
    quiet = background(minutes=3)[:, ::-1]
    parts = {"sub-a_run-1": scalp, "sub-a_run-2": planted(quiet, deep_field(), 26, [90.0])}
    parts |= {"sub-a_run-3": background(2, minutes=1), "sub-b_run-1": parts["sub-a_run-2"]}
    for name, values in parts.items():
        heads.raw(values).save(tmp_path / f"{name}_eeg.fif", verbose="error")
    out, files = tmp_path / "out", sorted(map(str, tmp_path.glob("*.fif")))
    assert cli.execute(["detect", *files, f"--out={out}"]) == 0
    first, rare, empty, apart = (read_json(out / f"{name}_eeg_summary.json") for name in parts)
    assert first["foci"][0]["position"] == rare["foci"][0]["position"]
    assert rare["foci"][0]["count"] == 1 and first["foci"][0]["count"] > 30
    assert empty["probability"] < rare["probability"] > 0.5
    assert apart["foci"][0]["noise"] > 2 * rare["foci"][0]["noise"]
    assert cli.execute(["detect", *files, f"--out={out}", "--like=90"]) == 2

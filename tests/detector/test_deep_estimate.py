import numpy as np

from s2ijax.detector.deep_estimate import deep_discharges, fitted_transfer
from s2ijax.simulation.planting import fields


def test_a_measured_focus_draws_the_transfer_towards_itself():
    scalp, contacts = fields.sources("deep").scalp[0], 9.0 * np.eye(12)[4]
    before, after = (scalp @ fitted_transfer(m) for m in ([], [np.append(scalp, contacts)]))
    assert np.linalg.norm(after - contacts) < 0.5 * np.linalg.norm(before - contacts)


def test_a_certain_discharge_is_carried_whole_and_its_mirror_image_to_the_other_bundle():
    field, transfer = fields.sources("deep").scalp[0], fitted_transfer()
    noise = np.random.default_rng(0).normal(0, 0.01, (19, 1000))
    wave = 30 * (np.arange(1000) == 501)
    right, left = (
        deep_discharges(noise + np.outer(f, wave), np.array([501]), chance, f[None], transfer)
        for f, chance in ((field, np.eye(5)[[1]]), (field[fields.MIRROR], np.eye(5)[[0]]))
    )
    np.testing.assert_allclose(right[:, 501], 30 * field @ transfer, atol=0.3)
    np.testing.assert_allclose(left[:, 501], np.roll(right[:, 501], 6), atol=0.3)

"""What holds for every network method. The baselines have the same checks beside their own."""

import dataclasses
import functools

import numpy as np
import planted
import pytest

from s2ijax.config.schema import update
from s2ijax.evaluation.metrics import auc, mapping_r
from s2ijax.evaluation.protocols import leave_subject_out
from s2ijax.methods import arrays, get_method
from s2ijax.methods.asae import method as asae
from s2ijax.methods.asae.mappers import estimate, fit_mappers
from s2ijax.methods.base import Job, without_estimate
from s2ijax.training.loop import Trainer

METHODS = ["aae_cnn", "asae_cnn", "asae_ensemble", "scalp_cnn", "pooled"]
SHORT = {"steps": 60, "round_steps": 30, "batch_size": 32, "learning_rate": 5e-3}
SETTINGS = planted.settings(
    {
        "mapper": {"hidden": 24, "mirror": 0.0, **SHORT},
        "symmetric": {"hidden": 16, "mirror": 0.0, **SHORT},
        "cnn": {"maps": 2, "hidden": 8, "max_epochs": 1000, **SHORT},
        "pooled": {"spatial": 4, "maps": 8, "blocks": 1, "margin": 0, "mirror": 0.0, **SHORT},
    }
)


@functools.cache
def cohort(change):
    """Three subjects and their trainer. `change` says what is done to them."""
    subjects, rng = planted.subjects(3, trials=120), np.random.default_rng(1)
    if change == "shuffled":
        subjects = [dataclasses.replace(s, labels=rng.permutation(s.labels)) for s in subjects]
    if change == "first":
        first = subjects[0]
        ieeg = dataclasses.replace(first.ieeg, wide=first.ieeg.wide[::-1] * 7)
        subjects[0] = dataclasses.replace(first, labels=first.labels[::-1], ieeg=ieeg)
    return subjects, Trainer(None, SETTINGS.execution)


def predictions(method, change=""):
    subjects, trainer = cohort(change)
    folds = leave_subject_out(subjects)
    models = get_method(method).fit([fold.job(SETTINGS) for fold in folds], trainer)
    return [model.predict(s.scalp) for model, s in zip(models, subjects, strict=True)], subjects


def mean_auc(made, subjects):
    return np.mean([auc(s.labels, p.probability) for p, s in zip(made, subjects, strict=True)])


@pytest.mark.parametrize("method", METHODS)
def test_a_planted_signal_is_learned(method):
    made, subjects = predictions(method)
    assert mean_auc(made, subjects) > 0.95
    if method != "scalp_cnn":
        assert mapping_r(subjects[0].ieeg.trials, made[0].ieeg, subjects[0].contact_mask) > 0.5


@pytest.mark.parametrize("method", METHODS)
def test_shuffled_labels_give_chance(method):
    assert mean_auc(*predictions(method, "shuffled")) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_the_test_subjects_labels_and_intracranial_signal_change_none_of_its_probabilities(method):
    (before, _), (after, _) = predictions(method), predictions(method, "first")
    assert np.array_equal(before[0].probability, after[0].probability)
    assert not np.array_equal(before[1].probability, after[1].probability)


def test_pooleds_interval_holds_most_of_a_new_subjects_signal_and_widens_at_a_discharge():
    [made, *_], [subject, *_] = predictions("pooled")
    assert 0.85 < np.mean(np.abs(subject.ieeg.trials - made.ieeg) <= made.spread) < 0.97
    with_, without = (made.spread[subject.labels == label, 0, 32].mean() for label in (1, 0))
    assert with_ > 2 * without


@pytest.mark.parametrize("aligned", [True, False])
def test_pooled_gives_the_same_probabilities_without_its_estimate(aligned):
    subjects, trainer = cohort("")
    model = get_method("pooled").fit(
        [f.job(SETTINGS) for f in leave_subject_out(subjects)], trainer
    )[0]
    scalp = dataclasses.replace(subjects[0].scalp, aligned=aligned)
    predictor = model.adapt(scalp)
    whole, bare = predictor(scalp), without_estimate(predictor)(scalp)
    assert whole.ieeg.any() and bare.ieeg is None
    np.testing.assert_allclose(bare.probability, whole.probability, atol=1e-5)


def test_each_mapper_is_trained_once_for_all_folds():
    predictions("asae_cnn")
    trained = [label for stage, label in cohort("")[1].fitted if stage == "aae"]
    assert sorted(trained) == ["sub-0", "sub-1", "sub-2"]


def test_the_mapper_is_that_of_the_most_correlated_subject():
    subjects, trainer = cohort("")
    model = asae.AsaeCnn.fit([f.job(SETTINGS) for f in leave_subject_out(subjects)], trainer)[0]
    for twin in subjects[1:]:
        assert model.predict(twin.scalp).mapper == twin.name


def test_an_absent_contact_teaches_nothing_and_is_not_estimated():
    subject = planted.subject("a", 0, trials=120, contact_mask=(True, False, True))
    junk = dataclasses.replace(subject.ieeg, wide=subject.ieeg.wide + np.float32([[0], [99], [0]]))
    estimates = []
    for one in (subject, dataclasses.replace(subject, ieeg=junk)):
        trainer = Trainer(None, SETTINGS.execution)
        [[mapper]] = fit_mappers([Job("a", (one,), SETTINGS)], trainer, symmetric=False)
        estimates.append(estimate(mapper.weights, arrays.scaled(subject.scalp, 1.0)))
    assert np.array_equal(*estimates)
    assert list(estimates[0].any(axis=(0, 2))) == [True, False, True]


def test_scalp_cnn_finds_discharges_on_the_side_that_training_never_showed():
    subjects = planted.subjects(3, trials=120, strength=1.0)
    test = subjects.pop()
    other_side = dataclasses.replace(test.scalp, wide=test.scalp.wide[:, [1, 0, 2]])
    scores = {}
    for mirror in (True, False):
        job = Job("a", tuple(subjects), update(SETTINGS, {"cnn.mirror_scalp": mirror}))
        [model] = get_method("scalp_cnn").fit([job], Trainer(None, SETTINGS.execution))
        scores[mirror] = auc(test.labels, model.predict(other_side).probability)
    assert scores[True] > 0.7 and scores[False] < 0.5


def test_a_subject_with_one_trial_gets_a_mapper():
    subjects = planted.subject("a", 0, trials=120), planted.subject("b", 1, trials=1, labels=[1])
    [[_, mapper]] = fit_mappers([Job("a", subjects, SETTINGS)], Trainer(), symmetric=False)
    assert np.isfinite(estimate(mapper.weights, arrays.scaled(subjects[0].scalp, 1.0))).all()


def test_the_pool_of_estimates_is_bounded():
    subjects = tuple(planted.subjects(10, trials=100))
    bounded = planted.settings({"cnn.max_trials": 3000})
    assert sum(asae._quotas(Job("a", subjects, bounded)).values()) == 3000
    assert sum(asae._quotas(Job("a", subjects, SETTINGS)).values()) == 10 * 10 * 100

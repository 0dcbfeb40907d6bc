import dataclasses

import jax
import numpy as np
import planted
import pytest

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.datasets.load import read_cohort
from s2ijax.errors import InputError
from s2ijax.evaluation import metrics, protocols
from s2ijax.methods import get_method
from s2ijax.methods.base import Job
from s2ijax.methods.baselines.mirroring import labelled_trials, mirror_image
from s2ijax.methods.baselines.penalty import choose_penalty, inner_splits
from s2ijax.models.denoising import StackedAutoencoder
from s2ijax.training.loop import Trainer

SMALL = {
    "ae": {"hidden": (24, 8), "learning_rate": 3e-3, "steps": 60, "batch_size": 32},
    "ae.pretraining_steps": 60,
    "eegnet": {"temporal": 2, "steps": 60, "round_steps": 30, "batch_size": 32},
    # The planted source is always on the left, and its mirror image is nearly its negative.
    **{f"{name}.mirror": False for name in ("tf", "linear", "ae")},
}


def fit(name, *cohorts, settings=None):
    settings = settings or planted.settings(SMALL)
    jobs = [Job(f"job-{i}", tuple(subjects), settings) for i, subjects in enumerate(cohorts)]
    return get_method(name).fit(jobs, Trainer(execution=settings.execution))


def accuracy(model, subject):
    return np.mean((model.predict(subject.scalp).probability > 0.5) == subject.labels)


@pytest.mark.parametrize("name", ["tf", "linear", "ae", "eegnet"])
def test_a_planted_spike_is_learned_and_nothing_is_learned_from_noise(name):
    noise = [planted.subject(f"noise-{i}", i, strength=0.0) for i in range(3)]
    learned, blind = fit(name, planted.subjects(3), noise)
    assert accuracy(learned, planted.subject("new", 9, trials=400)) > 0.9
    assert abs(accuracy(blind, planted.subject("new", 9, trials=400, strength=0.0)) - 0.5) < 0.08
    assert all(isinstance(x, np.ndarray | np.generic) for x in jax.tree.leaves(learned.weights))


@pytest.mark.parametrize("name", ["tf", "linear"])
def test_a_fold_does_not_depend_on_the_folds_beside_it(name):
    subjects = planted.subjects(4)
    (alone,), (_, beside) = fit(name, subjects[:3]), fit(name, subjects[1:], subjects[:3])
    jax.tree.map(np.testing.assert_array_equal, alone.weights, beside.weights)


@pytest.mark.parametrize("name", ["tf", "linear"])
def test_the_least_data_that_a_protocol_allows_can_be_fitted(name):
    (model,) = fit(name, [planted.subject("a", 0, trials=4)])
    assert np.isfinite(model.predict(planted.subject("b", 1).scalp).probability).all()


def test_the_linear_mapping_learns_a_contact_only_from_those_who_have_it():
    masks = [(True, True, False), (True, False, False), (True, False, False)]
    subjects = [planted.subject(f"s{i}", i, 200, contact_mask=m) for i, m in enumerate(masks)]
    new = planted.subject("new", 9)
    estimate = fit("linear", subjects)[0].predict(new.scalp).ieeg
    assert metrics.mapping_r(new.ieeg.trials, estimate, np.array(masks[0])) > 0.8
    # The second contact sees half as much as the first. Zeros taken for data would give a sixth.
    first, second, third = estimate[new.labels == 1, :, 32].mean(axis=0)
    assert second / first == pytest.approx(0.5, abs=0.1) and third == 0


@pytest.mark.parametrize("name", ["tf", "linear"])
def test_mirroring_finds_discharges_on_the_side_that_training_never_showed(name):
    def one_sided(seed, channel):
        subject = planted.subject(f"s{seed}", seed, trials=200, strength=0.0)
        spikes = 3 * subject.labels[:, None] * planted.SPIKE
        subject.scalp.wide[:, channel] += spikes
        subject.scalp.wide[:, 2] -= spikes
        subject.ieeg.wide[:, 2 * channel] += 10 * spikes
        return subject

    scores = {}
    for mirror in (True, False):
        settings = planted.settings({f"{name}.mirror": mirror})
        (model,) = fit(name, [one_sided(seed, 0) for seed in range(3)], settings=settings)
        new = one_sided(9, 1)
        new.scalp.wide[:, 2] = 0
        scores[mirror] = metrics.auc(new.labels, model.predict(new.scalp).probability)
    assert scores[True] > 0.8 and scores[False] < 0.65


def test_a_mirror_image_exchanges_the_sides_and_empties_a_slot_with_no_opposite():
    subject = planted.subject("a", 0)
    image = mirror_image(subject, planted.settings().data)
    referenced = subject.scalp.trials - subject.scalp.trials.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(image.scalp.trials, referenced[:, [1, 0, 2]], atol=1e-5)
    np.testing.assert_array_equal(image.ieeg.trials[:, [0, 2]], subject.ieeg.trials[:, [2, 0]])
    assert list(image.contact_mask) == [True, False, True] and not image.ieeg.trials[:, 1].any()


def test_no_validation_trial_trains_as_its_mirror_image():
    subjects, settings = tuple(planted.subjects(2)), planted.settings()
    jobs = [Job("both", subjects, settings), Job("alone", subjects[:1], settings)]
    (trials, labels), [(train, valid), (alone, _)] = labelled_trials(jobs, [0.2] * 2, [True] * 2)
    assert (len(trials), len(train), len(valid), len(alone)) == (240, 192, 24, 48)
    assert valid.max() < 120 and not set(train % 120) & set(valid)
    np.testing.assert_array_equal(labels[:120], labels[120:])
    differences = trials[:, 0] - trials[:, 1]
    np.testing.assert_allclose(differences[120:], -differences[:120], atol=0.02)


def test_penalties_are_judged_on_whole_subjects():
    subjects = planted.subjects(6)
    masks = np.array(inner_splits(Job("job", tuple(subjects), planted.settings())))
    assert (masks.sum(axis=0) == 1).all()
    by_subject = masks.reshape(3, 6, -1)
    assert (by_subject.all(axis=-1) == by_subject.any(axis=-1)).all()
    losses = [lambda penalty: (penalty - 1) ** 2, lambda penalty: (penalty - 5) ** 2]
    assert choose_penalty([1, 10, 3, 5], losses) == 3


def test_each_autoencoder_layer_learns_from_its_own_error_alone():
    model, key = StackedAutoencoder(10, (6, 4)), jax.random.key(0)
    x = np.random.default_rng(0).normal(size=(5, 10))

    def top_error(variables):
        return model.apply(variables, x, key, 0.5, method="denoising_errors")[:, 1].sum()

    grads = jax.jit(lambda: jax.grad(top_error)(model.init(key, x)))()["params"]
    assert not grads["encoders_0"]["kernel"].any() and grads["encoders_1"]["kernel"].any()


def test_the_autoencoder_has_the_layers_of_table_2():
    model = StackedAutoencoder(1300, Settings().ae.hidden)
    shapes = jax.eval_shape(model.init, jax.random.key(0), np.zeros((1, 1300)))
    kernels = [leaf.shape for leaf in jax.tree.leaves(shapes) if leaf.ndim == 2]
    assert kernels == [(1300, 1500), (1500, 780), (780, 500), (500, 100), (100, 50), (50, 1)]


@pytest.mark.parametrize(
    "change",
    [
        *({"tf.penalties": ""}, {"linear.remove": 0.05}, {"ae.hidden": ""}),
        *({"tf.window": 66}, {"eegnet.pools": 2}),
    ],
)
def test_impossible_settings_are_named(change):
    with pytest.raises(InputError, match=f"config.{next(iter(change))} "):
        fit("tf", planted.subjects(1), settings=planted.settings(change))


def test_tf_reaches_its_mark_on_the_reference_cohort(outside_data):
    settings = update(Settings(), {"data.path": outside_data / "reference-cohort"})
    cohort = read_cohort(dataclasses.replace(settings.data, background=0))
    folds = protocols.leave_subject_out(cohort.subjects)
    models = fit("tf", *(fold.train for fold in folds), settings=settings)
    assert np.mean([accuracy(m, f.test[0]) for m, f in zip(models, folds, strict=True)]) >= 0.64

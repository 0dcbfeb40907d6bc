import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from s2ijax.config.training import Execution, Training
from s2ijax.errors import InputError
from s2ijax.training import step
from s2ijax.training.checkpoints import MemberFolder
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import FromScratch, Rows, Task

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 4)).astype(np.float32)
Y = X @ np.array([1, -2, 0, 3], np.float32)
DATA = (X, np.concatenate([Y[:80], -Y[80:]]))  # fitting the first rows harms the last ten
SETTINGS = Training(steps=40, round_steps=10, batch_size=8, learning_rate=0.1, patience=0)


class Regression(Task):
    train: Rows
    valid: Rows

    def init(self, key, data):
        return {"params": jax.random.normal(key, (4,)) / 100, "fixed": jnp.float32(0.1)}

    def errors(self, variables, rows, data):
        return (data[0][rows] @ variables["params"] + variables["fixed"] - data[1][rows]) ** 2

    def loss(self, variables, key, data):
        return self.errors(variables, self.train.draw(key, self.settings.batch_size), data).mean()

    def validate(self, variables, data):
        return self.valid.mean(lambda rows: {"loss": self.errors(variables, rows, data)}, 4)


def member(name, count=20, capacity=70, valid=range(70, 77), seed=0, **changes):
    rows = Rows.padded(np.arange(count), capacity), Rows.padded(np.array(valid), capacity)
    return Member(name, Regression(dataclasses.replace(SETTINGS, **changes), *rows), seed)


def unequal():
    return [member("a", 9), member("b", 70, learning_rate=0.03), member("c", 31, weight_decay=0.5)]


def fit(members, folder=None, allow_divergence=False, **execution):
    trainer = Trainer(folder, Execution(progress=False, **execution), allow_divergence)
    return trainer.fit("stage", members, DATA)


def weights(fitted):
    return np.array([one.variables["params"] for one in fitted])


@pytest.mark.parametrize("optimizer", ["adam", "sgd"])
def test_a_round_is_a_plain_optax_loop(optimizer):
    task = member("a", optimizer=optimizer, weight_decay=0.3, learning_rate=0.02).task
    key, data = jax.random.key(1), jax.device_put(DATA)
    state = step.start(task, key, data)
    plain = optax.chain(
        optax.scale_by_adam() if optimizer == "adam" else optax.trace(0.9),
        optax.add_decayed_weights(0.3),
        optax.scale_by_learning_rate(lambda count: step.learning_rate(task.settings, count)),
    )
    params = state.variables["params"]
    moments = plain.init(params)
    gradient = jax.jit(jax.grad(lambda p, k: task.loss({**state.variables, "params": p}, k, data)))
    for count in range(10):
        update, moments = plain.update(
            gradient(params, jax.random.fold_in(key, count + 1)), moments, params
        )
        params = optax.apply_updates(params, update)
    after = step.train_round(task, key, state, data)
    np.testing.assert_allclose(after.variables["params"], params, atol=1e-5)


def test_the_schedule_is_a_warm_up_times_a_cosine():
    settings = Training(steps=250, round_steps=50, learning_rate=0.2, final_rate=0.1)
    steps = np.arange(250)
    cosine = 0.1 + 0.9 * (1 + np.cos(np.pi * steps / 250)) / 2
    expected = 0.2 * np.minimum(1, (steps + 1) / 7.5) * cosine
    np.testing.assert_allclose(step.learning_rate(settings, steps), expected, rtol=1e-5)


def test_vmapped_equals_looped():
    looped = [fit([one])[0] for one in unequal()]
    np.testing.assert_allclose(weights(fit(unequal(), chunk=3)), weights(looped), atol=1e-5)
    assert np.ptp(weights(looped), axis=0).max() > 0.1


def test_padding_changes_nothing():
    (tight,), (padded,) = fit([member("a", capacity=20)]), fit([member("a")])
    np.testing.assert_allclose(tight.variables["params"], padded.variables["params"], atol=1e-6)
    errors = (X[70:77] @ padded.variables["params"] + 0.1 - Y[70:77]) ** 2
    assert padded.curves["loss"].min() == pytest.approx(errors.mean(), rel=1e-4)


def test_the_seed_decides_the_result():
    same, again, other = (weights(fit([member("a", seed=seed)])) for seed in (0, 0, 1))
    assert np.array_equal(same, again) and not np.allclose(same, other)


def test_only_params_are_trained():
    assert fit([member("a", weight_decay=1.0)])[0].variables["fixed"] == np.float32(0.1)


def test_a_member_stops_on_its_best_round_while_others_go_on():
    mixed = list(range(74, 90))  # a little training helps these, and more harms them
    early, late = fit([member("a", valid=mixed, patience=1), member("b", patience=1)], chunk=2)
    assert (early.best_step, list(early.curves["step"])) == (20, [10, 20, 30])
    assert late.best_step == 40
    errors = (X[mixed] @ early.variables["params"] + 0.1 - DATA[1][mixed]) ** 2
    assert errors.mean() == pytest.approx(early.curves["loss"][1], rel=1e-4)


@pytest.mark.parametrize(("patience", "steps"), [(1, [0, 10]), (0, [0, 10, 20, 30, 40])])
def test_a_member_that_training_harms_keeps_its_starting_weights(tmp_path, patience, steps):
    harmed = member("a", valid=range(80, 90), patience=patience)
    for _ in ("trained", "read from the checkpoint"):
        (fitted,) = fit([harmed], tmp_path)
        assert (fitted.best_step, list(fitted.curves["step"])) == (0, steps)
        assert np.abs(fitted.variables["params"]).max() < 0.05
        errors = (X[80:] @ fitted.variables["params"] + 0.1 + Y[80:]) ** 2
        assert errors.mean() == pytest.approx(fitted.curves["loss"][0], rel=1e-4)
        assert fitted.curves["loss"].argmin() == 0


def test_random_starting_weights_are_not_kept_however_well_they_validate():
    class Fresh(FromScratch, Regression):
        pass

    task = member("a", valid=range(80, 90)).task
    (fitted,) = fit([Member("a", Fresh(task.settings, task.train, task.valid))])
    assert (fitted.best_step, list(fitted.curves["step"])) == (10, [10, 20, 30, 40])
    assert np.abs(fitted.variables["params"]).max() > 0.5


@pytest.mark.parametrize("saves", [1, 4, 8])
def test_resumed_equals_uninterrupted(tmp_path, monkeypatch, saves):
    save_state, count = MemberFolder.save_state, iter(range(1, 99))

    def dying(*arguments):
        save_state(*arguments)
        if next(count) == saves:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(MemberFolder, "save_state", dying)
        fit(unequal(), tmp_path, checkpoint_seconds=0)
    assert list(tmp_path.glob("stage/*/round-*"))
    assert np.array_equal(weights(fit(unequal(), tmp_path)), weights(fit(unequal())))
    assert {path.name for path in tmp_path.glob("stage/*/*")} == {"done"}


def test_a_finished_member_is_not_trained_again(tmp_path):
    first = fit([member("../a")], tmp_path)
    assert np.array_equal(weights(fit([member("../a", seed=5)], tmp_path)), weights(first))
    assert [path.name for path in tmp_path.iterdir()] == ["stage"]


def test_divergence_is_an_error_or_a_flag_that_spares_the_others():
    members = [member("a", optimizer="sgd", learning_rate=rate) for rate in (0.01, 50.0)]
    members[1] = dataclasses.replace(members[1], name="wild")
    with pytest.raises(InputError, match=r"diverged for wild.*learning_rate"):
        fit(members, chunk=2)
    calm, wild = fit(members, allow_divergence=True, chunk=2)
    assert wild.diverged and not calm.diverged
    np.testing.assert_allclose(weights([calm]), weights(fit(members[:1])), atol=1e-5)

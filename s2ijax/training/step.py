"""The training of one member as pure functions of an explicit state."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from flax import struct
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from s2ijax.training.task import Task, Variables

WARMUP = 0.03
"""The share of the steps over which the learning rate rises to its peak."""
BLOW_UP = 100.0
"""A bounded activation keeps a hopeless loss finite: this many times the first has diverged."""


class Outcome(struct.PyTreeNode):
    """What is kept of a member once it has stopped."""

    variables: Variables
    """Those of the round with the lowest validation loss."""
    curves: dict[str, Float[Array, " rounds"]]
    rounds: Int[Array, ""]
    best_round: Int[Array, ""]
    diverged: Bool[Array, ""]


class State(struct.PyTreeNode):
    variables: Variables
    moments: Any
    first_loss: Scalar
    stopped: Bool[Array, ""]
    outcome: Outcome


def _direction(settings: Any) -> optax.GradientTransformation:
    return optax.scale_by_adam() if settings.optimizer == "adam" else optax.trace(decay=0.9)


def learning_rate(settings: Any, step: Int[Array, ""]) -> Scalar:
    """A linear warm-up, then a cosine decay."""
    total = settings.rounds * settings.round_steps
    warm = jnp.minimum(1.0, (step + 1) / (WARMUP * total))
    cosine = 0.5 * (1 + jnp.cos(jnp.pi * jnp.minimum(step / total, 1.0)))
    return settings.learning_rate * warm * (cosine + settings.final_rate * (1 - cosine))


def start(task: Task, key: PRNGKeyArray, data: Any) -> State:
    """A member's state before its first step."""
    variables = dict(task.init(jax.random.fold_in(key, 0), data))
    names = ["train_loss", *jax.eval_shape(task.validate, variables, data)]
    curves = {name: jnp.full(task.settings.rounds, jnp.nan, jnp.float32) for name in names}
    zero, no = jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    return State(
        variables=variables,
        moments=_direction(task.settings).init(variables["params"]),
        first_loss=jnp.zeros(()),
        stopped=no,
        outcome=Outcome(variables, curves, rounds=zero, best_round=zero, diverged=no),
    )


def train_step(
    task: Task, key: PRNGKeyArray, data: Any, carry: tuple[Variables, Any], step: Int[Array, ""]
) -> tuple[tuple[Variables, Any], Scalar]:
    """One update. Its randomness derives from the step, so a resumed run repeats it."""
    variables, moments = carry

    def loss_of(params: Any) -> tuple[Scalar, Variables]:
        result = task.loss({**variables, "params": params}, jax.random.fold_in(key, step + 1), data)
        return result if isinstance(result, tuple) else (result, {})

    (loss, replaced), grads = jax.value_and_grad(loss_of, has_aux=True)(variables["params"])
    direction, moments = _direction(task.settings).update(grads, moments)
    rate, decay = learning_rate(task.settings, step), task.settings.weight_decay
    params = jax.tree.map(lambda p, d: p - rate * (d + decay * p), variables["params"], direction)
    return ({**variables, **replaced, "params": params}, moments), loss


def train_round(task: Task, key: PRNGKeyArray, state: State, data: Any) -> State:
    """A round of steps, then validation. A stopped member's outcome no longer changes."""
    settings, before = task.settings, state.outcome
    (variables, moments), losses = jax.lax.scan(
        lambda carry, step: train_step(task, key, data, carry, step),
        (state.variables, state.moments),
        before.rounds * settings.round_steps + jnp.arange(settings.round_steps),
    )
    figures = {"train_loss": losses.mean(), **task.validate(variables, data)}

    first = before.rounds == 0
    first_loss = jnp.where(first, losses[0], state.first_loss)
    healthy = jnp.isfinite(figures["loss"]) & jnp.isfinite(figures["train_loss"])
    healthy &= figures["train_loss"] < BLOW_UP * (jnp.abs(first_loss) + 1)
    better = healthy & (first | (figures["loss"] < before.curves["loss"][before.best_round]))
    after = Outcome(
        variables=_choose(better, variables, before.variables),
        curves={k: curve.at[before.rounds].set(figures[k]) for k, curve in before.curves.items()},
        rounds=before.rounds + 1,
        best_round=jnp.where(better, before.rounds, before.best_round),
        diverged=~healthy,
    )
    stale = before.rounds - after.best_round >= (settings.patience or settings.rounds)
    stopped = state.stopped | after.diverged | stale | (after.rounds >= settings.rounds)
    return State(variables, moments, first_loss, stopped, _choose(state.stopped, before, after))


def _choose(condition: Bool[Array, ""], this: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, otherwise)

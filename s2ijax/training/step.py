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
    """Those with the lowest validation loss, which may be the starting ones."""
    curves: dict[str, Float[Array, " rounds"]]
    """A round that is yet to be trained holds the starting weights' figures, or NaN."""
    rounds: Int[Array, ""]
    best_round: Int[Array, ""]
    """Counted from 0. It is -1 while no round has improved on the starting weights."""
    diverged: Bool[Array, ""]


class State(struct.PyTreeNode):
    variables: Variables
    moments: Any
    first_loss: Scalar
    stopped: Bool[Array, ""]
    outcome: Outcome


def _direction(settings: Any) -> optax.GradientTransformation:
    """The part of the optimiser that has a state: Adam's moments, or SGD's momentum."""
    return optax.scale_by_adam() if settings.optimizer == "adam" else optax.trace(decay=0.9)


def learning_rate(settings: Any, step: Int[Array, ""]) -> Scalar:
    """A cosine decay over all the steps, times a linear warm-up over the first of them."""
    total = settings.rounds * settings.round_steps
    decay = optax.cosine_decay_schedule(settings.learning_rate, total, alpha=settings.final_rate)
    warm_up = optax.linear_schedule(0.0, 1.0, WARMUP * total)
    return jnp.asarray(warm_up(step + 1) * decay(step))


def start(task: Task, key: PRNGKeyArray, data: Any) -> State:
    """A member's state before its first step."""
    variables = dict(task.init(jax.random.fold_in(key, 0), data))
    figures: dict[str, Any] = {"train_loss": jnp.nan, **task.validate(variables, data)}
    if not task.may_keep_start:
        figures = dict.fromkeys(figures, jnp.nan)
    curves = {
        name: jnp.full(task.settings.rounds, value, jnp.float32) for name, value in figures.items()
    }
    zero, no = jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    return State(
        variables=variables,
        moments=_direction(task.settings).init(variables["params"]),
        first_loss=jnp.zeros(()),
        stopped=no,
        outcome=Outcome(variables, curves, rounds=zero, best_round=zero - 1, diverged=no),
    )


def starting_figures(
    task: Task, key: PRNGKeyArray, variables: Variables, data: Any
) -> dict[str, Scalar]:
    """The learning curves' values at step 0, where the training loss is the first batch's."""
    result = task.loss(variables, jax.random.fold_in(key, 1), data)
    loss = result[0] if isinstance(result, tuple) else result
    return {"train_loss": loss, **task.validate(variables, data)}


def train_step(
    task: Task, key: PRNGKeyArray, data: Any, carry: tuple[Variables, Any], step: Int[Array, ""]
) -> tuple[tuple[Variables, Any], Scalar]:
    """One update. Its randomness derives from the step, so a resumed run repeats it."""
    variables, moments = carry

    def loss_of(params: Any) -> tuple[Scalar, Variables]:
        result = task.loss({**variables, "params": params}, jax.random.fold_in(key, step + 1), data)
        return result if isinstance(result, tuple) else (result, {})

    params = variables["params"]
    (loss, replaced), grads = jax.value_and_grad(loss_of, has_aux=True)(params)
    if task.largest_gradient:
        grads, _ = optax.clip_by_global_norm(task.largest_gradient).update(
            grads, optax.EmptyState()
        )
    direction, moments = _direction(task.settings).update(grads, moments)
    # These complete AdamW. They have no state, so a checkpoint holds the moments alone.
    descent = optax.chain(
        optax.add_decayed_weights(task.settings.weight_decay),
        optax.scale_by_learning_rate(learning_rate(task.settings, step)),
    )
    updates, _ = descent.update(direction, descent.init(params), params)
    params = optax.apply_updates(params, updates)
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

    first_loss = jnp.where(before.rounds == 0, losses[0], state.first_loss)
    healthy = jnp.isfinite(figures["loss"]) & jnp.isfinite(figures["train_loss"])
    healthy &= figures["train_loss"] < BLOW_UP * (jnp.abs(first_loss) + 1)
    # Round -1 reads the curve's last place, which still holds the loss of the starting weights.
    best_loss = before.curves["loss"][before.best_round]
    better = healthy & (jnp.isnan(best_loss) | (figures["loss"] < best_loss))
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

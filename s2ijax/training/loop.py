"""The fit loop that every network trains through."""

import dataclasses
import functools
import time
import urllib.parse
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from tqdm.auto import tqdm

from s2ijax.config.training import Execution
from s2ijax.errors import InputError
from s2ijax.models.layers import float32_products
from s2ijax.training import devices, processes
from s2ijax.training.checkpoints import MemberFolder
from s2ijax.training.step import Outcome, State, start, starting_figures, train_round
from s2ijax.training.task import Task, Variables, register_settings


@dataclasses.dataclass(frozen=True, eq=False)
class Member:
    """One network to train."""

    name: str
    """With `seed`, it decides the member's random numbers, whatever else trains beside it."""
    task: Task
    seed: int = 0
    variant: str = ""
    """Tells apart members of one name that differ in their settings: the points of a sweep."""

    @property
    def label(self) -> str:
        return f"{self.name}@{self.variant}" if self.variant else self.name


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """A trained member, as NumPy arrays."""

    variables: Variables
    """Those with the lowest validation loss, which may be the starting ones."""
    curves: dict[str, np.ndarray]
    """A value a round: "step", "train_loss", and whatever `Task.validate` gives.

    They always include `best_step`, so they begin at step 0 if the starting weights were kept.
    """
    best_step: int
    """The step at which `variables` were reached. 0: training did not improve on the start."""
    diverged: bool


@dataclasses.dataclass(eq=False)
class Trainer:
    """Trains members once each: what it has fitted, or finds in `folder`, it reuses."""

    folder: Path | None = None
    """Where checkpoints go. None: train in memory."""
    execution: Execution = dataclasses.field(default_factory=Execution)
    allow_divergence: bool = False
    """Flag a member that diverges, rather than stopping the run."""
    fitted: dict[tuple[str, str], Fitted] = dataclasses.field(default_factory=dict)
    """By stage and member's label."""

    def fit(self, stage: str, members: Sequence[Member], data: Any) -> list[Fitted]:
        """Train `members` on the shared pytree `data`.

        A stage and a label identify a network for good: those known already are not trained again.

        Args:
            stage: A name for what these networks do, which also names their checkpoints' folder.
            members: The networks to train.
            data: The arrays that every member's task is handed.

        Returns:
            The trained networks, in the order of `members`.
        """
        unknown = {m.label: m for m in members if (stage, m.label) not in self.fitted}
        groups = _same_program(list(unknown.values()))
        with tqdm(
            total=sum(m.task.settings.rounds for m in unknown.values()),
            desc=stage,
            unit="round",
            mininterval=1.0,
            smoothing=0.05,
            disable=not (self.execution.progress and unknown),
        ) as bar:
            for group in groups:
                self._fit_group(stage, group, data, bar)
        return [self.fitted[stage, member.label] for member in members]

    def has_finished(self, stage: str, name: str) -> bool:
        """Whether `fit` would only read a member back, so that its data need not be made."""
        done = self.folder and (self.folder / stage / name / "done").exists()
        return bool(processes.broadcast(bool(done)))

    def _fit_group(self, stage: str, members: list[Member], data: Any, bar: tqdm) -> None:
        task, key = members[0].task, _key(stage, members[0])
        like = jax.eval_shape(_start, task, key, data)
        needs = functools.partial(devices.footprint, _round, task, key, like, data=data)
        # The layout is set before finished members leave, so a resumed run uses the same program.
        mesh, width = devices.layout(len(members), self.execution.chunk, needs)
        waiting = []
        for member in members:
            if (outcome := self._folder(stage, member).outcome(like.outcome)) is None:
                waiting.append(member)
            else:
                self._keep(stage, member, outcome, data)
                bar.total -= member.task.settings.rounds
        shared = devices.share(data, mesh) if waiting else None
        for first in range(0, len(waiting), width):
            chunk = waiting[first : first + width]
            outcomes = self._fit_chunk(stage, chunk, width, like, mesh, shared, bar.update)
            for member, outcome in zip(chunk, outcomes, strict=True):
                self._folder(stage, member).save_outcome(outcome)
                self._keep(stage, member, outcome, data)

    def _fit_chunk(
        self,
        stage: str,
        members: list[Member],
        width: int,
        like: State,
        mesh: Mesh,
        data: Any,
        advance: Callable[[int], Any],
    ) -> Iterator[Outcome]:
        # Copies of the last member fill a short chunk, and are thrown away.
        lanes = members + members[-1:] * (width - len(members))
        folders = [self._folder(stage, member) for member in members]
        tasks = devices.stack([member.task for member in lanes], mesh)
        keys = devices.stack([_key(stage, member) for member in lanes], mesh)
        state = devices.over_members(_start, mesh, 2)(tasks, keys, data)
        state = _resumed(state, [folder.state(like) for folder in folders], mesh)

        total, shown, saved_at = members[0].task.settings.rounds, 0, time.monotonic()
        while True:
            state = devices.over_members(_round, mesh, 3, donate=2)(tasks, keys, state, data)
            stopped, rounds = devices.fetch((state.stopped, state.outcome.rounds))
            done = int(np.where(stopped, total, rounds)[: len(members)].sum())
            advance(done - shown)
            shown = done
            if stopped.all():
                return devices.unstack(state.outcome, len(members))
            due = time.monotonic() - saved_at >= self.execution.checkpoint_seconds
            if self.folder and processes.broadcast(due):
                member_states = devices.unstack(state, len(members))
                for folder, member_state in zip(folders, member_states, strict=True):
                    folder.save_state(member_state, int(member_state.outcome.rounds))
                saved_at = time.monotonic()

    def _folder(self, stage: str, member: Member) -> MemberFolder:
        # Names come from users' tables, and must not climb out of the folder.
        name = urllib.parse.quote(member.label, safe="@=+").replace("..", "%2E%2E")
        return MemberFolder(self.folder / stage / name if self.folder else None)

    def _keep(self, stage: str, member: Member, outcome: Outcome, data: Any) -> None:
        settings, rounds = member.task.settings, int(outcome.rounds)
        if outcome.diverged and not self.allow_divergence:
            raise InputError(
                f"The loss of {stage} diverged for {member.label} within "
                f"{rounds * settings.round_steps} steps. Lower its learning_rate (now "
                f"{settings.learning_rate:g}) and run in a new workdir."
            )
        curves = {name: np.asarray(curve[:rounds]) for name, curve in outcome.curves.items()}
        curves = {"step": settings.round_steps * np.arange(1, rounds + 1), **curves}
        if outcome.best_round < 0:
            figures = _starting_figures(member.task, _key(stage, member), outcome.variables, data)
            first = {"step": 0, **jax.device_get(figures)}
            curves = {name: np.insert(curve, 0, first[name]) for name, curve in curves.items()}
        self.fitted[stage, member.label] = Fitted(
            outcome.variables,
            curves,
            best_step=(int(outcome.best_round) + 1) * settings.round_steps,
            diverged=bool(outcome.diverged),
        )


def _resumed(fresh: State, saved: list[State | None], mesh: Mesh) -> State:
    """`fresh`, with each member that has a saved state in that state."""
    if not any(saved):
        return fresh
    states = [s or f for s, f in zip(saved, devices.unstack(fresh, len(saved)), strict=True)]
    return devices.stack(states + states[-1:] * (len(fresh.stopped) - len(states)), mesh)


def _same_program(members: list[Member]) -> list[list[Member]]:
    """Members grouped by everything that a compilation depends on."""
    groups: dict[Any, list[Member]] = {}
    for member in members:
        section: type = type(member.task.settings)
        register_settings(section)
        leaves, structure = jax.tree.flatten(member.task)
        groups.setdefault((structure, tuple(map(np.shape, leaves))), []).append(member)
    return list(groups.values())


def _key(stage: str, member: Member) -> np.ndarray:
    name = zlib.crc32(f"{stage}/{member.name}".encode())
    return np.random.SeedSequence([member.seed, name]).generate_state(2)


def _typed(key: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(key, impl="threefry2x32")


@jax.jit
def _starting_figures(task: Task, key: jax.Array, variables: Variables, data: Any) -> Any:
    with jax.default_matmul_precision(float32_products()):
        return starting_figures(task, _typed(key), variables, data)


def _start(task: Task, key: jax.Array, data: Any) -> State:
    with jax.default_matmul_precision(float32_products()):
        return start(task, _typed(key), data)


def _round(task: Task, key: jax.Array, state: State, data: Any) -> State:
    with jax.default_matmul_precision(float32_products()):
        return train_round(task, _typed(key), state, data)

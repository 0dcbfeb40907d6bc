"""The finder's second network, which asks whether a candidate happens again and again."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from s2ijax.models.layers import Dense

APART = 1.5
"""Candidates within this many seconds may be one artefact, so they do not support each other."""


class Peers(NamedTuple):
    """Candidates from a few minutes of one recording, padded to a fixed number."""

    time: Float[Any, " candidates"]
    score: Float[Any, " candidates"]
    """The first network's log-odds."""
    features: Float[Any, "candidates features"]
    """What it said of the origin, field and waveform."""
    snippet: Float[Any, "candidates values"]
    """The whitened signal around the peak."""
    real: Bool[Any, " candidates"]


class RepetitionNetwork(nn.Module):
    """Revises each candidate's log-odds by the support of the others.

    A supporter counts by how likely the first network found it, so what that network knows for an
    artefact supports nothing. It also counts by how alike the two are, so that each focus has its
    own supporters. Their mean is a template, which the candidate is matched against. No candidate
    supports itself.

    Attributes:
        heads: The number of separate notions of "alike" and "likely".
        width: The units of the hidden layers.
        precision: The type of those layers' inputs.
    """

    heads: int = 3
    width: int = 32
    precision: str = "float32"

    @nn.compact
    def __call__(self, asked: Peers, voters: Peers, minutes: Array) -> Float[Array, " asked"]:
        """The new log-odds of `asked`, given the `voters` from the same `minutes` of signal."""
        embed = nn.Dense(8 * self.heads, kernel_init=nn.initializers.normal(0.4), name="embed")
        here, there = (
            embed(p.features).reshape(-1, self.heads, 8).swapaxes(0, 1) for p in (asked, voters)
        )
        distance = (here**2).sum(-1)[:, :, None] + (there**2).sum(-1)[:, None]
        distance -= 2 * here @ there.swapaxes(1, 2)
        slope = self.param("slope", nn.initializers.ones, (self.heads, 1))
        middle = self.param("middle", lambda _: jnp.linspace(-1.5, 2.0, self.heads)[:, None])
        likely = nn.sigmoid(jnp.abs(slope) * (voters.score - middle)) * voters.real
        apart = jnp.abs(asked.time[:, None] - voters.time) > APART
        vote = jnp.exp(-distance) * likely[:, None] * apart

        # Each snippet counts alike, however large it is.
        mine, theirs = (
            p.snippet / jnp.sqrt(jnp.sum(p.snippet**2, 1, keepdims=True) + 1)
            for p in (asked, voters)
        )
        template = vote @ theirs
        support, size = vote.sum(-1), jnp.sqrt(jnp.sum(template**2, -1) + 0.01)
        match = jnp.sum(template * mine, -1) / size
        # Without a repeating waveform, a template's size grows only as that of a random walk.
        coherence = jnp.log(size / jnp.sqrt(jnp.sum(vote**2, -1) + 0.01))
        evidence = jnp.concatenate([jnp.log(support + 0.03) / 2, 3 * match, 2 * coherence]).T

        alone = jnp.stack(
            [jnp.tanh(asked.score / 6) * 2, jnp.full_like(asked.score, jnp.log(minutes))], 1
        )
        z = jnp.concatenate([evidence, alone, asked.features], axis=1)
        for layer in range(2):
            z = nn.gelu(Dense(self.width, self.precision, name=f"hidden{layer}")(z))
        return asked.score + nn.Dense(1, kernel_init=nn.initializers.zeros, name="change")(z)[:, 0]

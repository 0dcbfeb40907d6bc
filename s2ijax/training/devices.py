"""The member axis: vmap on each device, sharded over all of them."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

MEMBERS = PartitionSpec("members")
SHARED = PartitionSpec()


def use_every_core() -> None:
    """Give each CPU core a device. Small networks run faster side by side than split up.

    It does nothing once JAX has started, or if the user has chosen a count.
    """
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if chosen or jax.config.values["jax_num_cpu_devices"] > 0:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        jax.config.update("jax_num_cpu_devices", min(cores or 1, 8))
    except RuntimeError:
        return


def layout(members: int, chunk: int) -> tuple[Mesh, int]:
    """The devices to use, and how many members train on them at once."""
    devices = jax.devices()[:members]
    most = -(-members // len(devices))
    # A CPU is bound by memory traffic: one member's weights stay in its cache, and several don't.
    suited = 1 if devices[0].platform == "cpu" else most
    return Mesh(np.array(devices), ("members",)), len(devices) * min(chunk or suited, most)


@functools.cache
def over_members(
    function: Callable[..., Any], mesh: Mesh, arguments: int, donate: int | None = None
) -> Callable[..., Any]:
    """`function(*arguments, data)`, jitted, with a member axis on all but `data`."""
    return jax.jit(
        jax.shard_map(
            jax.vmap(function, in_axes=(*[0] * arguments, None)),
            mesh=mesh,
            in_specs=(*[MEMBERS] * arguments, SHARED),
            out_specs=MEMBERS,
            check_vma=False,
        ),
        donate_argnums=donate,
    )


def share(data: Any, mesh: Mesh) -> Any:
    """`data` on every device."""
    return jax.device_put(data, NamedSharding(mesh, SHARED))


def stack(members: Sequence[Any], mesh: Mesh) -> Any:
    """Pytrees of the same shape as one, sharded along a new first axis."""
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *members)
    return jax.device_put(stacked, NamedSharding(mesh, MEMBERS))


def fetch(stacked: Any) -> Any:
    """A sharded pytree as NumPy arrays."""
    return jax.device_get(stacked)


def unstack(stacked: Any, count: int) -> list[Any]:
    """The first `count` members of a sharded pytree, each as NumPy arrays of its own."""
    host = fetch(stacked)
    return [jax.tree.map(lambda leaf, i=i: np.array(leaf[i]), host) for i in range(count)]

"""The member axis: vmap on each device, sharded over all of them."""

import collections
import contextlib
import functools
import math
import os
import platform
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from s2ijax.parallel import cores
from s2ijax.training import processes

MEMBERS = PartitionSpec("members")
SHARED = PartitionSpec()
USABLE = 0.7
"""The share of a device's memory that training plans to fill. The rest is for fragmentation."""
CACHE_BYTES = 500_000_000
"""The compilation cache is cut back to this size when a run starts."""


def use_every_core() -> None:
    """Give each CPU core a device. Small networks run faster side by side than split up.

    It does nothing once JAX has started, or if the user has chosen a count.
    """
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if chosen or jax.config.values["jax_num_cpu_devices"] > 0:
        return
    try:
        jax.config.update("jax_num_cpu_devices", min(cores(), 8))
    except RuntimeError:
        return


def use_compilation_cache() -> None:
    """Keep compiled programs in the user's cache folder, so that the next run starts sooner.

    JAX's own settings come first: `JAX_COMPILATION_CACHE_DIR` chooses another folder, and
    `JAX_ENABLE_COMPILATION_CACHE=false` turns the cache off. So does a folder that cannot be made.
    """
    options = jax.config.values
    if options["jax_compilation_cache_dir"] is not None:
        return
    if not options["jax_enable_compilation_cache"]:
        return
    try:
        root = platformdirs.user_cache_path("s2ijax", appauthor=False) / "compiled"
        # JAX runs what it finds here, so nobody else may write to it.
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    with contextlib.suppress(OSError):
        _drop_oldest(root)
    # A read-only folder or a damaged entry costs a compilation, and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(root / _processor()))
    # By default JAX keeps only what took a second to compile, and most programs here take less.
    threshold = "jax_persistent_cache_min_compile_time_secs"
    if threshold.upper() not in os.environ and options[threshold] == 1.0:
        jax.config.update(threshold, 0.0)


def _processor() -> str:
    """A name for this kind of CPU. A cluster's nodes share a home folder, and may differ."""
    features = ""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()}-{zlib.crc32(features.encode()):08x}"


def _drop_oldest(folder: Path) -> None:
    """JAX's own size limit needs a file lock, which a cluster's home folder may not offer."""
    entries = [(path.stat(), path) for path in folder.glob("*/*-cache")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: entry[0].st_mtime, reverse=True):
        total += status.st_size
        if total > CACHE_BYTES:
            path.unlink()


def describe() -> str:
    """The devices that a run uses, in words."""
    kinds = collections.Counter(device.device_kind for device in jax.devices())
    listed = ", ".join(f"{number} {kind} device(s)" for kind, number in kinds.items())
    return listed if processes.count() == 1 else f"{listed} in {processes.count()} processes"


def memory() -> int | None:
    """The bytes that the smallest device can hold. None for a CPU, which states no limit."""
    stated = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in jax.local_devices()]
    return min(map(int, processes.exchange(str(min(stated))))) or None


def footprint(function: Callable[..., Any], *arguments: Any, data: Any) -> tuple[int, int]:
    """The bytes that one member's `function(*arguments, data)` needs, and those of `data`."""
    shapes = jax.eval_shape(lambda *given: given, *arguments, data)
    used: Any = jax.jit(function, keep_unused=True).lower(*shapes).compile().memory_analysis()
    shared = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes[-1]))
    total = used.argument_size_in_bytes + used.output_size_in_bytes + used.temp_size_in_bytes
    return total - shared, shared


def layout(members: int, chunk: int, needs: Callable[[], tuple[int, int]]) -> tuple[Mesh, int]:
    """The devices to use, and how many members train on them at once. `needs` is a `footprint`."""
    # Every process must hold a part of every array, so there no device can be left out.
    devices = jax.devices()[: members if processes.count() == 1 else None]
    most = math.ceil(members / len(devices))
    if not chunk:
        # A CPU is bound by memory traffic: one member's weights stay in its cache, several don't.
        chunk = 1
        if most > 1 and (limit := memory()):
            member_bytes, shared_bytes = needs()
            fitting = (USABLE * limit - shared_bytes) // member_bytes
            chunk = int(processes.broadcast(np.int32(max(1, fitting))))
    # Passes of equal size leave the fewest lanes empty.
    passes = math.ceil(most / chunk)
    return Mesh(np.array(devices), ("members",)), len(devices) * math.ceil(most / passes)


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

    def place(leaf: Any) -> jax.Array:
        if mesh.local_devices[0].platform == "cpu":
            # CPU devices all point at one array, if it is aligned as JAX aligns its own.
            leaf = jax.device_put(leaf, mesh.local_devices[0])
        host = np.asarray(leaf)
        return jax.make_array_from_callback(host.shape, NamedSharding(mesh, SHARED), lambda _: host)

    return jax.tree.map(place, data)


def stack(members: Sequence[Any], mesh: Mesh) -> Any:
    """Pytrees of the same shape as one, sharded along a new first axis."""

    def place(*leaves: Any) -> jax.Array:
        def part(index: Any) -> np.ndarray:
            return np.stack(leaves[index[0]])

        shape = (len(leaves), *np.shape(leaves[0]))
        return jax.make_array_from_callback(shape, NamedSharding(mesh, MEMBERS), part)

    return jax.tree.map(place, *members)


def fetch(stacked: Any) -> Any:
    """A small sharded pytree as NumPy arrays, on every process."""
    if processes.count() == 1:
        return jax.device_get(stacked)
    return multihost_utils.process_allgather(stacked, tiled=True)


def unstack(stacked: Any, count: int) -> Iterator[Any]:
    """The first `count` members of a sharded pytree, one at a time, as NumPy arrays."""
    first = jax.tree.leaves(stacked)[0]
    devices = first.sharding.mesh.devices
    for member in range(count):
        position, lane = divmod(member, len(first) // len(devices))
        arrays = jax.tree.map(functools.partial(_lane, devices[position], lane), stacked)
        yield processes.broadcast(arrays, devices[position].process_index)


def _lane(device: Any, lane: int, leaf: jax.Array) -> np.ndarray:
    """One member's part of `leaf`, or zeros if `device` is another process's."""
    for shard in leaf.addressable_shards:
        if shard.device == device:
            return np.array(np.asarray(shard.data)[lane])
    return np.zeros(leaf.shape[1:], leaf.dtype)

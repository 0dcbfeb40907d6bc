"""One run as several processes, through `jax.distributed`. The first of them is the writer.

Every process runs the whole program, and so reaches each call here at the same point. For a process
on its own they cost nothing.
"""

import contextlib
import functools
import io
import logging
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from s2ijax.config.training import Execution
from s2ijax.errors import InputError
from s2ijax.training import slurm

logger = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"
_MESSAGE_BYTES = 2048


def join(execution: Execution) -> None:
    """Connect to the run's other processes, if the settings or a SLURM step say there are any."""
    total = execution.processes or slurm.step_tasks()
    explicit = execution.coordinator or execution.process_id >= 0
    if not jax.distributed.is_initialized() and total != 1 and (total or explicit):
        _connect(execution, total)
    if count() > 1:
        if len({len(jax.local_devices(process)) for process in range(count())}) > 1:
            raise InputError("The processes differ in their number of devices. Give each the same.")
        _greet_every_device()


def _connect(execution: Execution, total: int) -> None:
    in_step = slurm.step_tasks() > 0
    if not in_step and not (total and execution.coordinator and execution.process_id >= 0):
        raise InputError(
            "Unless srun starts them, several processes need config.execution.coordinator, "
            "config.execution.processes and config.execution.process_id. Give all three, or none."
        )
    address, bind = execution.coordinator, execution.coordinator_bind_address
    host, _, port = (bind or address).rpartition(":")
    one_machine = host in (_LOOPBACK, "localhost")
    # JAX would catch SIGTERM and carry on, so that a cancelled job kept its lock.
    jax.config.update("jax_enable_preemption_service", False)
    logger.info(
        "Waiting up to 5 minutes for all %d processes to meet at %s. To run alone, set "
        "config.execution.processes to 1.",
        *(total, address or "the first node of this SLURM step"),
    )
    try:
        jax.distributed.initialize(
            coordinator_address=address or None,
            num_processes=total or None,
            process_id=execution.process_id if execution.process_id >= 0 else None,
            local_device_ids=slurm.task_gpus() if in_step else None,
            coordinator_bind_address=f"{_LOOPBACK}:{port}" if one_machine else bind or None,
            cluster_detection_method="slurm" if in_step else "deactivate",
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"This process could not join the others: {error} Check config.execution, or set "
            "config.execution.processes to 1 to run alone."
        ) from error
    if one_machine:
        _keep_collectives_on_loopback()


def _greet_every_device() -> None:
    """Gather a number from each device, while all processes are known to be at the same point.

    On CPUs the first such gather opens connections, and waits only 30 seconds for the others.
    After a compilation, one process can be further behind than that.
    """
    numbers = np.arange(jax.device_count())
    sharding = NamedSharding(Mesh(np.array(jax.devices()), ("members",)), PartitionSpec("members"))
    spread = jax.make_array_from_callback(numbers.shape, sharding, lambda part: numbers[part])
    multihost_utils.process_allgather(spread, tiled=True)


def _keep_collectives_on_loopback() -> None:
    """CPU collectives listen on the host name's address, and JAX has no public way to choose."""
    from jax._src import distributed, xla_bridge
    from jax._src.lib import _jax

    client: Any = distributed.global_state.client
    gloo = _jax.make_gloo_tcp_collectives(client, hostname=_LOOPBACK)
    factory = functools.partial(xla_bridge.make_cpu_client, gloo)
    xla_bridge.register_backend_factory("cpu", factory, priority=0, fail_quietly=False)


def count() -> int:
    return jax.process_count() if jax.distributed.is_initialized() else 1


def index() -> int:
    return jax.process_index() if jax.distributed.is_initialized() else 0


def is_writer() -> bool:
    return index() == 0


def broadcast(tree: Any, source: int = 0) -> Any:
    """The `source` process's pytree. The others give one of the same shapes and types."""
    if count() == 1:
        return tree
    sent = multihost_utils.broadcast_one_to_all(tree, is_source=index() == source)
    return jax.tree.map(lambda new, old: np.array(new, np.asarray(old).dtype), sent, tree)


def exchange(message: str) -> list[str]:
    """Every process's short message, in their order."""
    if count() == 1:
        return [message]
    padded = message.encode(errors="replace")[:_MESSAGE_BYTES].ljust(_MESSAGE_BYTES, b"\0")
    rows = multihost_utils.process_allgather(np.frombuffer(padded, np.uint8))
    return [row.tobytes().rstrip(b"\0").decode(errors="replace") for row in rows]


@contextlib.contextmanager
def together() -> Iterator[None]:
    """All leave the block at once. If one meets bad input there, all stop, and none waits on."""
    try:
        yield
    except InputError as error:
        exchange(str(error))
        raise
    for process, message in enumerate(exchange("")):
        if message:
            raise InputError(f"Process {process} stopped: {message}")


def mirror(folder: Path, without: Collection[str] = ()) -> None:
    """Copy the writer's `folder` into each other process's own, `without` some of its entries."""
    if count() == 1:
        return
    packed = io.BytesIO()
    if is_writer():
        with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
            for path in sorted(folder.rglob("*")):
                if (name := path.relative_to(folder)).parts[0] not in without:
                    archive.write(path, name)
    payload = np.frombuffer(packed.getbuffer(), np.uint8)
    size = broadcast(np.uint32(payload.size))
    received = broadcast(payload if is_writer() else np.zeros(size, np.uint8))
    if not is_writer():
        with zipfile.ZipFile(io.BytesIO(received)) as archive:
            archive.extractall(folder)

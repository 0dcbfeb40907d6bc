"""What SLURM's environment variables say about this process. It does not import JAX."""

import math
import os
import re
from pathlib import Path

_INTERACTIVE_STEP = str(0xFFFFFFFA)
"""The number of the step in which `salloc` opens its shell."""


def step_tasks() -> int:
    """How many tasks `srun` has started with this one.

    Returns:
        Their number, or 0 outside a step. A batch script and an interactive shell count as outside:
        they have `SLURM_NTASKS` too, but run each command once.
    """
    if "SLURM_STEP_NODELIST" not in os.environ or _in_interactive_shell():
        return 0
    return _number("SLURM_STEP_NUM_TASKS") or _number("SLURM_NTASKS") or 1


def _in_interactive_shell() -> bool:
    if os.environ.get("SLURM_STEP_ID") == _INTERACTIVE_STEP:
        return True
    task = _number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or task == os.getpid():
        return False
    # A step that was started from such a shell may inherit the variable, but not the terminal.
    try:
        return str(Path(f"/proc/{task}/fd/0").readlink()).startswith("/dev/pts/")
    except OSError:
        return True


def task_gpus() -> list[int] | None:
    """This task's share of the GPUs that it can see.

    JAX would take GPU number `SLURM_LOCALID`. That one does not exist if SLURM shows each task only
    its own, and it leaves the rest idle if a node has more GPUs than tasks.

    Returns:
        Their numbers among the visible ones, or an empty list for all of them. None leaves the
        choice to JAX, because the user has made it or the GPUs are not known.
    """
    if os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    neighbours = _tasks_on_this_node()
    names = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    if not names:
        return [] if neighbours == 1 else None
    visible = len(names.split(","))
    if visible <= _number("SLURM_GPUS_PER_TASK") or visible < _number("SLURM_GPUS_ON_NODE"):
        return list(range(visible))
    each = max(visible // neighbours, 1)
    first = _number("SLURM_LOCALID") * each % visible
    return list(range(first, first + each))


def _tasks_on_this_node() -> int:
    """SLURM writes three nodes of two tasks and one node of one as "2(x3),1"."""
    listed = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    by_node = [int(tasks) for tasks, nodes in listed for _ in range(int(nodes or 1))]
    node = _number("SLURM_NODEID")
    if node < len(by_node):
        return by_node[node]
    return math.ceil(max(step_tasks(), 1) / (_number("SLURM_STEP_NUM_NODES") or 1))


def _number(variable: str) -> int:
    """The number that a variable ends in, as in "2" or "a100:2". 0 if it has none."""
    match = re.search(r"\d+$", os.environ.get(variable, ""))
    return int(match[0]) if match else 0

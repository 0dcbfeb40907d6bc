"""Dividing recordings among processes. They share the output folder, and never need to talk."""

import os

from s2ijax.config.training import Execution
from s2ijax.errors import InputError


def this_task(execution: Execution) -> tuple[int, int]:
    """This process's number and how many there are, from the settings or from a SLURM step."""
    environment = os.environ
    # A batch script and an interactive shell have SLURM_NTASKS too, but are one process each.
    in_step = "SLURM_STEP_NODELIST" in environment and "SLURM_PTY_PORT" not in environment
    total, number = execution.processes, execution.process_id
    if in_step:
        tasks = environment.get("SLURM_STEP_NUM_TASKS") or environment.get("SLURM_NTASKS", 1)
        total = total or int(tasks)
        number = number if number >= 0 else int(environment.get("SLURM_PROCID", 0))
    if execution.processes == 1 or (total <= 1 and number <= 0):
        return 0, 1
    if not 0 <= number < total:
        raise InputError(
            "To divide the recordings, give config.execution.processes and, counted from 0, "
            "config.execution.process_id. Give both, or neither."
        )
    return number, total

"""Dividing recordings among processes. They share the output folder, and never need to talk."""

import os

from s2ijax.config.training import Execution
from s2ijax.errors import InputError
from s2ijax.training.slurm import step_tasks


def this_task(execution: Execution) -> tuple[int, int]:
    """This process's number and how many there are, from the settings or from a SLURM step."""
    total, number = execution.processes or step_tasks(), execution.process_id
    if number < 0 and step_tasks():
        number = int(os.environ.get("SLURM_PROCID", 0))
    if execution.processes == 1 or (total <= 1 and number <= 0):
        return 0, 1
    if not 0 <= number < total:
        raise InputError(
            "To divide the recordings, give config.execution.processes and, counted from 0, "
            "config.execution.process_id. Give both, or neither."
        )
    return number, total

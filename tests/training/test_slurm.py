"""JAX is never started here: the tests look at what it would be told."""

import os
import subprocess
import sys

import jax
import pytest

from s2ijax.config.training import Execution
from s2ijax.training import processes, slurm

STEP = {"SLURM_NTASKS": "4", "SLURM_STEP_NODELIST": "127.0.0.1"}


@pytest.fixture
def join(monkeypatch):
    def calls(variables, **execution):
        made = []
        monkeypatch.setattr(os, "environ", variables)
        monkeypatch.setattr(jax.distributed, "initialize", lambda **given: made.append(given))
        processes.join(Execution(**execution))
        return made

    return calls


@pytest.mark.parametrize(
    ("variables", "setting", "joined"),
    [
        (STEP, 0, [4]),
        (STEP, 1, []),
        (STEP | {"SLURM_NTASKS": "1"}, 0, []),
        (STEP | {"SLURM_STEP_NUM_TASKS": "2"}, 0, [2]),
        ({"SLURM_NTASKS": "4"}, 0, []),  # a batch script without srun
        (STEP | {"SLURM_STEP_ID": "4294967290"}, 0, []),  # salloc's shell
        (STEP | {"SLURM_PTY_PORT": "1"}, 0, []),  # srun --pty bash
    ],
)
def test_only_a_step_of_several_tasks_joins(join, variables, setting, joined):
    assert [call["num_processes"] for call in join(variables, processes=setting)] == joined


@pytest.mark.skipif(sys.platform != "linux", reason="a task's terminal is read from /proc")
@pytest.mark.parametrize(("terminal", "tasks"), [(True, 0), (False, 4)])
def test_a_step_started_from_an_interactive_shell_is_still_a_step(monkeypatch, terminal, tasks):
    ends = os.openpty() if terminal else os.pipe()[::-1]
    with subprocess.Popen(["sleep", "60"], stdin=ends[1]) as task:
        variables = STEP | {"SLURM_PTY_PORT": "1", "SLURM_TASK_PID": str(task.pid)}
        monkeypatch.setattr(os, "environ", variables)
        found = slurm.step_tasks()
        task.kill()
    for end in ends:
        os.close(end)
    assert found == tasks


@pytest.mark.parametrize(
    ("visible", "tasks_by_node", "local", "more", "gpus"),
    [
        ("0,1,2,3", "4", 2, {}, [2]),
        ("0,1,2,3", "2(x2)", 1, {}, [2, 3]),
        ("0,1,2,3", "1(x4)", 0, {}, [0, 1, 2, 3]),
        ("0,1,2,3", "2(x1),1(x2)", 0, {"SLURM_NODEID": "2"}, [0, 1, 2, 3]),
        ("3", "4", 3, {}, [0]),
        ("2,3", "2(x2)", 1, {"SLURM_GPUS_PER_TASK": "a100:2"}, [0, 1]),
        ("2,3", "2(x2)", 1, {"SLURM_GPUS_ON_NODE": "4"}, [0, 1]),
        ("0,1,2,3", "4", 3, {"SLURM_GPUS_PER_TASK": "1"}, [3]),  # with --gpu-bind=none
        ("0,1,2,3", "4", 3, {"JAX_LOCAL_DEVICE_IDS": "1"}, None),
        ("", "1(x4)", 0, {}, []),
        ("", "4", 3, {}, None),
    ],
)
def test_a_task_takes_its_share_of_the_gpus(join, visible, tasks_by_node, local, more, gpus):
    place = {"SLURM_STEP_TASKS_PER_NODE": tasks_by_node, "SLURM_LOCALID": str(local)}
    (call,) = join(STEP | place | more | {"CUDA_VISIBLE_DEVICES": visible})
    assert call["local_device_ids"] == gpus

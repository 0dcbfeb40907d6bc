"""Run as a script, this file is one of the two processes that `pair` starts."""

import contextlib
import json
import logging
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import logistic
import numpy as np
import planted
import pytest
from jax.experimental import multihost_utils

import s2ijax
from s2ijax import methods
from s2ijax.config.training import Execution, Training
from s2ijax.experiments import sweep
from s2ijax.files import read_tsv
from s2ijax.training import checkpoints, devices, loop, processes
from s2ijax.training.task import Rows

LOOPBACK = {"0100007F", "0000000000000000FFFF00000100007F"}
"""127.0.0.1 as /proc/net/tcp and /proc/net/tcp6 write it."""


def run(folder, changes, subjects=5):
    """Nine members: three points in three unequal folds."""
    settings = planted.settings(logistic.CHANGES | {"execution.checkpoint_seconds": 0} | changes)
    cohort = planted.cohort(planted.subjects(subjects, strength=1.0))
    return s2ijax.run(settings, folder, cohort)["nested"]["logistic"]


def listening():
    """The addresses of this process's own listening sockets."""
    own = set()
    for descriptor in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            own.add(str(descriptor.readlink()))
    tables = (path.read_text().splitlines()[1:] for path in Path("/proc/self/net").glob("tcp*"))
    rows = (line.split() for table in tables for line in table)
    return [r[1].split(":")[0] for r in rows if r[3] == "0A" and f"socket:[{r[9]}]" in own]


def act_as_process(folder, changes):
    s2ijax.register_method("logistic", logistic.Logistic)
    sweep.draw = lambda path: (path / "drawn").touch()
    logging.basicConfig()
    logging.getLogger("s2ijax").setLevel(logging.INFO)
    gathered, gather = [], multihost_utils.process_allgather

    def counting(tree, **options):
        first = jax.tree.leaves(tree)[0]
        gathered.append(len(first.sharding.device_set) if isinstance(first, jax.Array) else 0)
        return gather(tree, **options)

    multihost_utils.process_allgather = counting
    seen = {"entry": run(folder / "run", changes), "again": run(folder / "run", changes)}
    seen["devices in the first gather"] = gathered[0]
    seen |= {"devices": jax.device_count(), "listening": listening()}
    checkpoints.save(folder / "model", {"weights": np.arange(3.0)})
    seen["model"] = checkpoints.restore(folder / "model", {"weights": np.zeros(3)})[
        "weights"
    ].tolist()
    for name, arguments in {
        "refused by the writer": (folder / "run", changes | {"seed": 1}),
        "other config": (folder / "new", changes | {"seed": processes.index()}),
        "other data": (folder / "new", changes, 5 + processes.index()),
    }.items():
        with pytest.raises(s2ijax.InputError) as refusal:
            run(*arguments)
        seen[name] = str(refusal.value)
    (folder / "seen.json").write_text(json.dumps(seen))


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A sweep on one device, and another that is stopped there and resumed by two processes."""
    if sys.platform != "linux":
        pytest.skip("the listening sockets are read from /proc")
    alone, *folders = (tmp_path_factory.mktemp(name) for name in ("alone", "first", "second"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(methods.METHODS, "logistic", logistic.Logistic)
        patch.setattr(sweep, "draw", lambda path: None)
        patch.setattr(jax, "devices", lambda: jax.local_devices()[:1])
        expected = run(alone / "run", {})
        saves, save_state = [], checkpoints.MemberFolder.save_state

        def stop_in_the_second_member(self, *arguments):
            save_state(self, *arguments)
            saves.append(self)
            if len(saves) == 3:
                raise KeyboardInterrupt

        patch.setattr(checkpoints.MemberFolder, "save_state", stop_in_the_second_member)
        with pytest.raises(KeyboardInterrupt):
            run(folders[0] / "run", {})
    left = sorted(path.name for path in folders[0].glob("run/checkpoints/*/*/*"))
    assert left == ["done", "round-000001"]

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    address = f"127.0.0.1:{port}"
    slurm = {
        "JOB_ID": "1",
        "STEP_NODELIST": "127.0.0.1",
        "NTASKS": "2",
        "PROCID": "0",
        "LOCALID": "0",
    }
    # The first learns its place from SLURM's variables, and the second from its settings.
    places = [
        (
            {"coordinator_bind_address": address},
            {f"SLURM_{key}": value for key, value in slurm.items()}
            | {"JAX_COORDINATOR_PORT": port},
        ),
        ({"coordinator": address, "processes": 2, "process_id": 1}, {}),
    ]
    roots = Path(logistic.__file__).parent, Path(s2ijax.__file__).parent.parent
    common = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "XLA_"))}
    common |= {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    common["PYTHONPATH"] = os.pathsep.join(map(str, roots))
    with contextlib.ExitStack() as stack:
        started = []
        for folder, (own, variables) in zip(folders, places, strict=True):
            changes = {"execution": own | {"chunk": 2, "progress": True}}
            command = [sys.executable, __file__, str(folder), json.dumps(changes)]
            log = stack.enter_context((folder / "log").open("w"))
            started.append(
                subprocess.Popen(command, env=common | variables, stdout=log, stderr=log)
            )
            stack.callback(started[-1].kill)
        for process, folder in zip(started, folders, strict=True):
            assert process.wait(timeout=600) == 0, (folder / "log").read_text()
    seen = [json.loads((folder / "seen.json").read_text()) for folder in folders]
    return {"expected": expected, "alone": alone, "folders": folders, "seen": seen}


def test_four_devices_in_two_processes_resume_to_one_device_s_results(pair):
    for seen in pair["seen"]:
        assert seen["devices"] == 4
        assert seen["again"] == seen["entry"]
        assert seen["entry"]["folds"] == pair["expected"]["folds"]
        for own, expected in zip(seen["entry"]["points"], pair["expected"]["points"], strict=True):
            assert own["folds"] == pytest.approx(expected["folds"])
    one, four = (
        [float(row["probability"]) for row in read_tsv(folder / "run" / "predictions.tsv")]
        for folder in (pair["alone"], pair["folders"][0])
    )
    np.testing.assert_allclose(four, one, atol=1e-5)


def test_all_devices_are_connected_before_any_process_can_lag(pair):
    assert [seen["devices in the first gather"] for seen in pair["seen"]] == [4, 4]


def test_a_run_says_what_it_waits_for_and_which_devices_it_uses(pair):
    first, second = ((folder / "log").read_text() for folder in pair["folders"])
    assert "Running on 4 cpu device(s) in 2 processes" in first
    assert "all 2 processes to meet at 127.0.0.1:" in second


def test_only_the_first_process_writes_or_prints(pair):
    first, second = pair["folders"]
    assert (first / "run" / "drawn").exists() and not (second / "run").exists()
    assert len(list(first.glob("run/checkpoints/*/*/done"))) == 9
    for text in ("ranked on validation", "logistic:"):
        assert text in (first / "log").read_text() and text not in (second / "log").read_text()
    assert [seen["model"] for seen in pair["seen"]] == [[0, 1, 2]] * 2


def test_bad_input_stops_both_processes(pair):
    for seen in pair["seen"]:
        assert "holds a run with another config" in seen["refused by the writer"]
        assert "Process 1 has another config" in seen["other config"]
        assert "Process 1 read other data" in seen["other data"]
    assert not (pair["folders"][0] / "new").exists()


def test_every_listener_is_on_loopback(pair):
    first, second = (seen["listening"] for seen in pair["seen"])
    assert len(first) > len(second) > 0
    assert {*first, *second} <= LOOPBACK


@pytest.mark.parametrize(
    ("execution", "message"),
    [
        ({"processes": 2}, "all three"),
        ({"process_id": 1}, "all three"),
        ({"coordinator": "node"}, "HOST:PORT"),
        ({"processes": 2, "process_id": 2}, "from 0 to 1"),
    ],
)
def test_an_incomplete_place_is_refused(monkeypatch, execution, message):
    monkeypatch.delenv("SLURM_STEP_NODELIST", raising=False)
    with pytest.raises(s2ijax.InputError, match=message):
        processes.join(planted.settings({"execution": execution}).execution)


@pytest.mark.parametrize(
    ("members", "chunk", "limit", "width"),
    [
        (18, 0, None, 1),
        (18, 6, None, 6),
        (5, 99, None, 5),
        (18, 0, 10_000, 18),
        (18, 0, 2_000, 9),  # 12 would fit, and two passes of 9 waste no lane
        (18, 0, 600, 2),
        (18, 0, 100, 1),
        (18, 18, 100, 18),
    ],
)
def test_the_chunk_follows_the_device_s_memory(monkeypatch, members, chunk, limit, width):
    monkeypatch.setattr(jax, "devices", lambda: jax.local_devices()[:1])
    monkeypatch.setattr(devices, "memory", lambda: limit)
    assert devices.layout(members, chunk, lambda: (100, 200))[1] == width


def test_a_footprint_tells_a_member_s_bytes_from_the_shared_data_s():
    weights, data = np.zeros((100, 100), np.float32), np.zeros((5000, 100), np.float32)
    own, shared = devices.footprint(lambda w, x: w @ w + x[0], weights, data=data)
    assert shared == data.nbytes
    assert 2 * weights.nbytes <= own < 5 * weights.nbytes


def test_a_device_with_room_trains_all_its_members_as_one_batch(monkeypatch):
    monkeypatch.setattr(jax, "devices", lambda: jax.local_devices()[:1])
    monkeypatch.setattr(devices, "memory", lambda: 10**9)
    task = logistic.LogisticTask(Training(steps=2, round_steps=1), Rows.padded(np.arange(4), 4))
    widths, stack = set(), devices.stack
    monkeypatch.setattr(devices, "stack", lambda m, mesh: widths.add(len(m)) or stack(m, mesh))
    members = [loop.Member(name, task) for name in "abc"]
    data = np.ones((4, 3), np.float32), np.ones(4, np.float32)
    assert len(loop.Trainer(execution=Execution(progress=False)).fit("s", members, data)) == 3
    assert widths == {3}


if __name__ == "__main__":
    act_as_process(Path(sys.argv[1]), json.loads(sys.argv[2]))

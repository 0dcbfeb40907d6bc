"""With no GPU at hand, `jax.export` shows what one would be given to compile."""

import importlib
import pkgutil
import re

import jax
import numpy as np
import planted
import pytest
from jax.sharding import Mesh

import s2ijax
from s2ijax.config.finder import ELECTRODES
from s2ijax.detector.learning.pieces import PIECE, SHAPE_COUNT, STEPS, Pieces
from s2ijax.detector.learning.task import FinderData, FinderTask
from s2ijax.detector.learning.tuning import TuningTask
from s2ijax.detector.network import FinderNetwork
from s2ijax.methods import get_method
from s2ijax.methods.base import Job
from s2ijax.models.layers import Dense, PatchConv, ShortConv
from s2ijax.papers.clustering.epochs import Epochs
from s2ijax.papers.clustering.training import Embedder
from s2ijax.papers.focus import training
from s2ijax.papers.focus.features import Extracted
from s2ijax.papers.focus.networks import Conv
from s2ijax.papers.glace import transfer
from s2ijax.training import devices, loop
from s2ijax.training.task import Rows, Task

SETTINGS = planted.settings(
    {
        **{f"{at}{stage}.hidden": 4 for at in ("", "glace.") for stage in ("mapper", "symmetric")},
        "cnn": {"filters": (60,), "maps": 2, "precision": "bfloat16"},
        "ae.hidden": (4,),
        "pooled.blocks": 1,
        "focus.image_cnn.maps": (2, 2),
    }
)


def lowered(function, platform, *arguments):
    return jax.export.export(function, platforms=[platform])(*arguments).mlir_module()


def fit_the_finder(trainer):
    """The finder's network, on blank pieces."""
    electrodes, rows = len(ELECTRODES), Rows.padded(np.arange(2), 2)
    signal = np.zeros((2, PIECE, electrodes), np.float32)
    pieces = Pieces(
        np.tile(signal, 2),
        np.zeros((2, electrodes, electrodes), np.float32),
        np.zeros((2, STEPS), np.int8),
        np.zeros((2, STEPS, 2 + electrodes + SHAPE_COUNT), np.float16),
    )
    network = FinderNetwork(2, 4, (1,))
    shapes = jax.eval_shape(network.init, jax.random.key(0), signal, signal, pieces.covariance)
    start = jax.tree.map(lambda s: np.zeros(s.shape, s.dtype), shapes)
    for kind in (FinderTask, TuningTask):
        task = kind(SETTINGS.pretrain.network, network, start, rows, rows, rows)
        trainer.fit(kind.__name__, [loop.Member("finder", task)], FinderData(pieces, pieces))


def test_every_task_s_sharded_round_lowers_for_cuda(monkeypatch):
    programs = {}
    mesh = Mesh(np.array(jax.devices()[:1]), ("members",))

    def export(self, stage, members, width, like, _, data, advance):
        if (kind := type(task := members[0].task)) not in programs:
            one = (*jax.eval_shape(lambda: (task, np.zeros(2, np.uint32))), like)
            two = jax.tree.map(lambda s: jax.ShapeDtypeStruct((2, *s.shape), s.dtype), one)
            shared = jax.tree.map(lambda s: jax.ShapeDtypeStruct(s.shape, s.dtype), data)
            step = devices.over_members(loop._round, mesh, 3, donate=2)
            programs[kind] = lowered(step, "cuda", *two, shared)
        return [jax.tree.map(lambda s: np.zeros(s.shape, s.dtype), like.outcome)] * len(members)

    monkeypatch.setattr(loop.Trainer, "_fit_chunk", export)
    trainer = loop.Trainer(execution=SETTINGS.execution)
    jobs = [Job("fold", tuple(planted.subjects(2)), SETTINGS)]
    for name in ("asae_cnn", "pooled", "ae", "eegnet", "glace"):
        (model,) = get_method(name).fit(jobs, trainer)
    transfer.transfer(model, "first_layers", jobs, trainer)

    rows = np.arange(6)
    features = Extracted(*(np.ones((6, *s), np.float32) for s in ((8, 8), (16, 24), (5,))))
    section = SETTINGS.focus.image_cnn
    training.fit_folds("image_cnn", section, features, rows % 2, {"fold": (rows,) * 3}, trainer, 0)
    epochs = Epochs(np.ones((70, 1), np.float32), 64, rows, rows % 2, rows, rows, rows < 9)
    for name in ("conv_autoencoder", "infomax"):
        embedder = Embedder(getattr(SETTINGS.clustering, name), epochs, False, 0)
        embedder.fit(name, {"fold": (rows[:1], rows[1:2])}, trainer)

    fit_the_finder(trainer)

    for module in pkgutil.walk_packages(s2ijax.__path__, "s2ijax."):
        for kind in vars(importlib.import_module(module.name)).values():
            if isinstance(kind, type) and issubclass(kind, Task):
                assert any(issubclass(done, kind) for done in programs), kind
    tuning = {FinderTask, TuningTask, transfer.TransferTask}
    assert {kind for kind in programs if kind.may_keep_start} == tuning
    for kind, text in programs.items():
        assert "stablehlo.convolution" not in text, kind
        for inputs, line in products(text):
            assert inputs == "bf16" or "HIGHEST" in line, (kind, line)


def products(text):
    """The type of each matrix product's inputs, and its line of the program."""
    lines = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert lines
    return [(re.search(r"\(tensor<(?:\d+x)*(\w+)>", line)[1], line) for line in lines]


def lowered_gradient(layer, shape):
    x = jax.ShapeDtypeStruct(shape, np.float32)
    variables = jax.eval_shape(layer.init, jax.random.key(0), x)
    gradient = jax.jit(jax.grad(lambda v, x: (layer.apply(v, x) ** 2).sum(), argnums=(0, 1)))
    return lowered(gradient, "cuda", variables, x)


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (ShortConv(2, 4, "bfloat16"), (2, 9, 3)),
        (PatchConv(2, 3, 2, precision="bfloat16"), (2, 9, 3)),
        (Conv(2, "bfloat16"), (2, 5, 5, 3)),
    ],
)
def test_a_bfloat16_convolution_is_a_product_with_float32_sums(layer, shape):
    text = lowered_gradient(layer, shape)
    assert "stablehlo.convolution" not in text
    assert [inputs for inputs, _ in products(text)].count("bf16") == 3
    assert all(re.search(r"-> tensor<[\dx]*f32>", line) for _, line in products(text))


def test_float32_is_not_tf32_unless_the_user_asks_jax_for_it():
    assert all("HIGHEST" in line for _, line in products(lowered_gradient(Dense(2), (2, 3))))
    with jax.default_matmul_precision("tensorfloat32"):
        assert "HIGHEST" not in lowered_gradient(Dense(2), (2, 3))

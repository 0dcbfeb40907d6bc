import jax
import numpy as np
import pytest

from s2ijax.models.eegnet import EEGNet


@pytest.mark.parametrize(
    ("model", "shape", "count"),
    [(EEGNet(), (20, 65), 1426), (EEGNet(kernel=64, pools=(4, 8)), (22, 512), 1970)],
)
def test_the_parameter_count_is_braindecodes(model, shape, count):
    """The counts are those of braindecode 1.8.1's `EEGNet` with two classes and these sizes."""
    shapes = jax.eval_shape(model.init, jax.random.key(0), np.zeros((1, *shape)))
    assert sum(leaf.size for leaf in jax.tree.leaves(shapes["params"])) == count


def test_a_training_pass_is_the_papers_layers_in_the_papers_order():
    rng = np.random.default_rng(0)
    model, x = EEGNet(2, 2, kernel=6, separable_kernel=4), 1 + rng.normal(size=(5, 3, 21))
    shapes = jax.eval_shape(model.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda s: rng.normal(size=s.shape).astype(np.float32), shapes)
    p = variables["params"]

    def correlate(signals, kernel):
        return np.apply_along_axis(
            lambda row: np.correlate(np.pad(row, len(kernel) // 2), kernel), -1, signals
        )

    def normalise(maps, scale, bias):
        each = zip(maps, scale, bias, strict=True)
        return np.array([s * (z - z.mean()) / np.sqrt(z.var() + 1e-3) + b for z, s, b in each])

    def pool(z, size):
        z = np.where(z > 0, z, np.expm1(z))
        starts = range(0, z.shape[-1] - size + 1, size)
        return np.stack([z[..., at : at + size].mean(axis=-1) for at in starts], axis=-1)

    z = normalise([correlate(x, k) for k in p["temporal"]], p["temporal_scale"], p["temporal_bias"])
    z = [w / max(np.linalg.norm(w), 1) @ z[i // 2] for i, w in enumerate(p["spatial"])]
    z = pool(normalise(z, **p["spatial_norm"]), 2)
    z = np.tensordot(p["pointwise"], list(map(correlate, z, p["depthwise"])), 1)
    z = pool(normalise(z, **p["separable_norm"]), 4)
    classes = z.swapaxes(0, 1).reshape(5, -1) @ p["classes"]["kernel"] + p["classes"]["bias"]

    @jax.jit
    def train(variables):
        keys = {"dropout": jax.random.key(0)}
        return model.apply(variables, x, 0.0, rngs=keys, mutable="batch_stats")[0]

    np.testing.assert_allclose(train(variables), classes[:, 1] - classes[:, 0], atol=1e-3)

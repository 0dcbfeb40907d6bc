import jax
import numpy as np
import pytest

from s2ijax.papers.clustering.networks import ConvAutoencoder, information


def test_the_autoencoder_is_the_thesis_s_list_of_layers():
    rng = np.random.default_rng(0)
    model, x = ConvAutoencoder(), rng.random((1, 256, 1), np.float32)
    shapes = jax.eval_shape(model.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda s: rng.normal(0, 0.07, s.shape).astype(np.float32), shapes)
    params = variables["params"]
    params["OutputConv_0"]["bias"][:] = 0.5

    def conv(h, layer):
        padded = np.pad(h, ((2, 2), (0, 0)))
        return sum(padded[k : k + len(h)] @ layer["kernel"][k] for k in range(5)) + layer["bias"]

    h, seen = (x[0] - 0.5) * 12**0.5, []
    for n in range(4):
        h = np.maximum(conv(h, params["Encoder_0"][f"PatchConv_{n}"]), 0)
        h = np.maximum(h[::2], h[1::2])
        seen.append(h.shape)
    dense = params["Encoder_0"]["Dense_0"]
    code = h.ravel() @ dense["kernel"] + dense["bias"]
    h = (code @ params["Dense_0"]["kernel"] + params["Dense_0"]["bias"]).reshape(16, 128)
    for n in range(4):
        layer = params[f"UpConv_{n}"]
        taps = np.split(layer["kernel"], 2, axis=1)
        h = np.maximum([row @ tap + layer["bias"] for row in h for tap in taps], 0)
        seen.append(h.shape)
    assert seen[:4] == [(128, 32), (64, 32), (32, 64), (16, 128)]
    assert seen[4:] == [(32, 128), (64, 64), (128, 32), (256, 128)]
    ours = jax.jit(model.apply)(variables, x)
    assert ours[0].shape == (1, 16)
    np.testing.assert_allclose(ours[0][0], code, atol=1e-4)
    np.testing.assert_allclose(ours[2][0], conv(h, params["OutputConv_0"]).clip(0, 1), atol=1e-4)


@pytest.mark.parametrize("estimator", ["jsd", "dv", "nce"])
def test_the_best_critic_recovers_the_information_of_two_gaussians(estimator):
    rng, r = np.random.default_rng(0), 0.6
    x = rng.standard_normal(1500)
    y = r * x + np.sqrt(1 - r**2) * rng.standard_normal(len(x))
    nats = -np.log(1 - r**2) / 2
    log_ratio = nats + y**2 / 2 - (y - r * x[:, None]) ** 2 / (2 * (1 - r**2))
    expected = nats
    if estimator == "jsd":
        # Twice the Jensen-Shannon divergence less ln 4, integrated over the marginals.
        ratio = np.exp(log_ratio)
        expected = np.mean(ratio * np.log(ratio / (1 + ratio)) - np.log(1 + ratio))
    found = jax.jit(information, static_argnums=1)(log_ratio[..., None], estimator)
    assert found == pytest.approx(expected, abs=0.04)

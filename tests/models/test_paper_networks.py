import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

from s2ijax.config.settings import Settings
from s2ijax.models import layers
from s2ijax.models.autoencoders import AsymmetricAutoencoder, SymmetricAutoencoder
from s2ijax.models.cnn import TemporalCNN

KEY = jax.random.key(0)
RNG = np.random.default_rng(0)


def millions_of_weights(model, inputs):
    shapes = jax.eval_shape(model.init, KEY, jnp.zeros((1, inputs)))
    return sum(leaf.size for leaf in jax.tree.leaves(shapes)) / 1e6


def test_the_default_sizes_give_table_2():
    default = Settings()
    scalp, ieeg = (
        len(names) * default.data.n_times
        for names in (default.data.channels, default.data.contacts)
    )
    aae = millions_of_weights(AsymmetricAutoencoder(default.mapper.hidden, ieeg), scalp)
    tied, untied = (
        millions_of_weights(SymmetricAutoencoder(default.symmetric.hidden, tied), ieeg)
        for tied in (True, False)
    )
    assert [round(n, 2) for n in (aae, aae + untied, aae + tied)] == [3.12, 3.90, 3.51]


def test_the_tied_stage_is_equations_3_and_4():
    x = RNG.normal(size=(5, 7)).astype(np.float32)
    w, b, c = (RNG.normal(size=shape).astype(np.float32) for shape in ((7, 3), 3, 7))
    params = {"encoder": {"kernel": w, "bias": b}, "decoder_bias": c}
    out = SymmetricAutoencoder(3).apply({"params": params}, x)
    np.testing.assert_allclose(out, np.tanh(x @ w + b) @ w.T + c, atol=1e-5)


@pytest.mark.parametrize(
    ("layer", "dilation", "mode"),
    [
        (layers.ShortConv(4, 5), 1, "valid"),
        (layers.ShortConv(4, 5, batch_last=True), 1, "valid"),
        (layers.PatchConv(4, 5), 1, "same"),
        (layers.PatchConv(4, 5, dilation=2, padding="VALID"), 2, "valid"),
    ],
)
def test_convolutions_agree_with_scipy(layer, dilation, mode):
    x, kernel, bias = (RNG.normal(size=s).astype(np.float32) for s in ((2, 20, 3), (5, 3, 4), 4))
    spread = np.zeros((4 * dilation + 1, 3, 4))
    spread[::dilation] = kernel
    expected = bias + np.array(
        [
            [
                sum(signal.correlate(trial[:, i], spread[:, i, o], mode) for i in range(3))
                for o in range(4)
            ]
            for trial in x
        ]
    ).swapaxes(1, 2)
    if getattr(layer, "batch_last", False):
        x, expected = np.moveaxis(x, 0, -1), np.moveaxis(expected, 0, -1)
    out = layer.apply({"params": {"kernel": kernel, "bias": bias}}, x)
    np.testing.assert_allclose(out, expected, atol=1e-4)


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 1e-4), ("bfloat16", 0.1)])
@pytest.mark.parametrize("rows", [2, 6])  # a thin batch takes another path
def test_a_product_and_its_gradients(precision, tolerance, rows):
    x, w, g = (RNG.normal(size=s).astype(np.float32) for s in ((rows, 9), (9, 4), (rows, 4)))
    product, backward = jax.vjp(lambda x, w: layers.matmul(x, w, precision), x, w)
    dx, dw = backward(g)
    np.testing.assert_allclose(product, x @ w, atol=tolerance)
    assert dx.dtype == dw.dtype == np.float32
    np.testing.assert_allclose(dx, g @ w.T, atol=tolerance)
    np.testing.assert_allclose(dw, x.T @ g, atol=tolerance)


@pytest.mark.parametrize(("n_times", "maps"), [(9, 1), (19, 8), (34, 8)])  # banded, odd and even
def test_a_short_convolution_has_the_gradients_of_xla_s_own(n_times, maps):
    x, kernel = (RNG.normal(size=s).astype(np.float32) for s in ((2, n_times, maps), (8, maps, 8)))

    def ours(x, kernel):
        return layers.ShortConv(8, 8).apply({"params": {"kernel": kernel, "bias": np.zeros(8)}}, x)

    def xla(x, kernel):
        axes = ("NWC", "WIO", "NWC")
        return jax.lax.conv_general_dilated(x, kernel, (1,), "VALID", dimension_numbers=axes)

    got, expected = (
        jax.jit(jax.grad(lambda *a, f=f: (f(*a) ** 2).mean(), (0, 1)))(x, kernel)
        for f in (ours, xla)
    )
    for one, other in zip(got, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4)


def test_bfloat16_rounds_as_jax_does():
    bits = RNG.integers(2**32, size=20_000, dtype=np.uint32)
    ties = bits & 0xFFFF0000 | 0x8000
    x = np.concatenate([bits, ties, np.uint32([0x7FFFFFFF, 0x7F7FFFFF, 0xFF800000])])
    x = x.view(np.float32)
    rounded = np.asarray(layers._rounded(x, "bfloat16"), np.float32)
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(rounded, x.astype(jax.numpy.bfloat16).astype(np.float32))


def test_a_large_bfloat16_product_is_summed_over_its_slices():
    x, w = (RNG.integers(-8, 8, s).astype(np.float32) for s in ((3, 1301), (1301, 1000)))
    np.testing.assert_array_equal(layers.matmul(x, w, "bfloat16"), x @ w)


def test_the_cnn_mixes_no_channels_before_its_dense_layer():
    model, x = TemporalCNN(), RNG.normal(size=(1, 3, 65)).astype(np.float32)
    variables = jax.jit(model.init)(KEY, x)

    @jax.jit
    def last_maps(x):
        state = model.apply(variables, x, capture_intermediates=True)[1]
        return state["intermediates"]["conv3"]["__call__"][0]

    before, after = last_maps(x), last_maps(x * [[1.0], [2.0], [1.0]])
    assert before.shape == (9, 8, 3)  # 65 less 31, 15, 7 and 3: nothing is pooled
    assert list(np.abs(after - before).max(axis=(0, 1)) > 0) == [False, True, False]

import jax
import numpy as np
from scipy.special import expit

from s2ijax.models.cnn import TemporalCNN
from s2ijax.papers.glace.networks import TrialLSTM, trial_vectors


def random_variables(model, rng, *inputs):
    shapes = jax.eval_shape(model.init, jax.random.key(0), *inputs)
    return jax.tree.map(lambda leaf: rng.normal(size=leaf.shape).astype(np.float32) / 2, shapes)


def dense(layer, x):
    return x @ layer["kernel"] + layer.get("bias", 0)


def test_the_lstm_follows_the_papers_equations_and_forgets_at_each_start():
    rng, model = np.random.default_rng(0), TrialLSTM(hidden=4)
    x, starts = rng.normal(size=(1, 9, 3)), np.isin(np.arange(9), (0, 5))[None]
    variables = random_variables(model, rng, x, starts)
    p, expected = variables["params"], []
    for vector, start in zip(x[0], starts[0], strict=True):
        if start:
            c = h = np.zeros(4)
        i, f, g, o = (
            dense(p["lstm"][f"i{k}"], vector) + dense(p["lstm"][f"h{k}"], h) for k in "ifgo"
        )
        c = expit(f) * c + expit(i) * np.tanh(g)
        h = expit(o) * np.tanh(c)
        expected.append(np.diff(dense(p["softmax"], np.tanh(dense(p["hidden"], h))))[0])
    np.testing.assert_allclose(jax.jit(model.apply)(variables, x, starts)[0], expected, atol=1e-5)


def test_a_trials_vector_is_what_the_cnn_classifies():
    rng, cnn = np.random.default_rng(0), TemporalCNN((5,), 2, 3)
    x = rng.normal(size=(4, 2, 12))
    variables = random_variables(cnn, rng, x)
    vectors = np.asarray(jax.jit(trial_vectors, static_argnums=0)(cnn, variables, x))
    logits = np.diff(dense(variables["params"]["softmax"], vectors))[:, 0]
    np.testing.assert_allclose(logits, jax.jit(cnn.apply)(variables, x), atol=1e-5)

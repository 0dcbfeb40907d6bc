"""The paper's networks and Algorithm 1 in PyTorch, with the same batches, steps and settings.

It uses fused AdamW, channels-last convolutions, and autocast for bfloat16. It runs on a GPU if
PyTorch finds one.
"""

import contextlib
import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Subject
from s2ijax.methods import arrays
from s2ijax.methods.asae import similarity
from s2ijax.methods.cnn_task import VALIDATION_ROWS
from s2ijax.methods.transplant import subject_library
from s2ijax.preprocessing.mirror import contact_partners, trial_mirror

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
torch.backends.cudnn.allow_tf32 = False  # as in s2ijax, float32 means float32


def tensor(array: np.ndarray) -> Tensor:
    return torch.from_numpy(array).to(DEVICE)


def _on_device(function: Callable[..., Any]) -> Callable[..., Any]:
    """New weights and random numbers go to `DEVICE`. PyTorch keeps that choice for each thread."""

    @functools.wraps(function)
    def placed(*arguments: Any, **options: Any) -> Any:
        with torch.device(DEVICE) if DEVICE != "cpu" else contextlib.nullcontext():
            return function(*arguments, **options)

    return placed


def _linear(inputs: int, outputs: int, gain: float = 1.0) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.xavier_uniform_(layer.weight, gain)
    nn.init.zeros_(layer.bias)
    return layer


class Tied(nn.Module):
    def __init__(self, size: int, hidden: int) -> None:
        super().__init__()
        self.encoder, self.bias = _linear(size, hidden), nn.Parameter(torch.zeros(size))

    def forward(self, logits: Tensor) -> Tensor:
        hidden = self.encoder(4 * logits.sigmoid() - 2).tanh()
        return torch.addmm(self.bias, hidden, self.encoder.weight)


class Cnn(nn.Module):
    def __init__(self, settings: Any, contacts: int, n_times: int) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for index, size in enumerate(settings.filters):
            conv = nn.Conv2d(settings.maps if index else 1, settings.maps, (1, size))
            nn.init.xavier_uniform_(conv.weight)
            nn.init.zeros_(conv.bias)
            layers, n_times = [*layers, conv, nn.Tanh()], n_times - size + 1
        self.convs = nn.Sequential(*layers).to(memory_format=torch.channels_last)
        hidden = _linear(contacts * n_times * settings.maps, settings.hidden)
        self.head = nn.Sequential(hidden, nn.Tanh(), _linear(settings.hidden, 2))

    def forward(self, x: Tensor) -> Tensor:
        maps = self.convs(x[:, None].contiguous(memory_format=torch.channels_last))
        classes = self.head(maps.permute(0, 2, 3, 1).flatten(1))
        return classes[:, 1] - classes[:, 0]


def train(model: nn.Module, settings: Any, loss: Callable[[bool], Tensor]) -> None:
    """`loss(True)` is that of a training batch, and `loss(False)` that of the validation set."""
    optimizer = torch.optim.AdamW(
        model.parameters(), settings.learning_rate, weight_decay=settings.weight_decay, fused=True
    )
    total, best, kept, stale = settings.rounds * settings.round_steps, np.inf, None, 0
    for step in range(total):
        cosine = 0.5 * (1 + np.cos(np.pi * step / total))
        share = min(1, (step + 1) / (0.03 * total)) * (cosine + settings.final_rate * (1 - cosine))
        optimizer.param_groups[0]["lr"] = float(settings.learning_rate * share)
        with torch.autocast(DEVICE, torch.bfloat16, enabled=settings.precision == "bfloat16"):
            value = loss(True)
        optimizer.zero_grad()
        value.backward()
        optimizer.step()
        if (step + 1) % settings.round_steps == 0:
            with torch.no_grad():
                stale, validation = stale + 1, loss(False).item()
            if validation < best:
                best, kept, stale = validation, copy.deepcopy(model.state_dict()), 0
            if 0 < settings.patience <= stale:
                break
    model.load_state_dict(kept)


@_on_device
def fit_mapper(subject: Subject, settings: Settings, symmetric: bool = True) -> nn.Module:
    margin, n_times = settings.mapper.shift, settings.data.n_times
    scalp, ieeg = (
        tensor(arrays.scaled(windows, scale, margin)).unfold(2, n_times, 1)
        for windows, scale in (
            (subject.scalp, arrays.amplitude(subject.scalp)),
            (subject.ieeg, arrays.ieeg_amplitude(subject) * settings.mapper.squash),
        )
    )
    mirror = tensor(trial_mirror(settings.data.channels, subject.scalp.trials)).float()
    partners = tensor(contact_partners(settings.data.contacts))
    held = tensor(arrays.held_out(subject, settings.mapper.validation, settings.seed))
    rows = torch.nonzero(~held)[:, 0]
    found = subject_library(subject, (subject.labels == 1) & ~held.cpu().numpy(), margin)
    outside, inside = (tensor(p)[..., None] for p in (found.scalp, found.contacts))
    waveforms = settings.mapper.transplant * tensor(found.waveform).unfold(1, n_times, 1)

    def stage_loss(model: nn.Module, stage: Any) -> Callable[[bool], Tensor]:
        def loss(training: bool) -> Tensor:
            if training:
                drawn = rows[torch.randint(len(rows), (stage.batch_size,))]
                starts = torch.randint(2 * margin + 1, (stage.batch_size,))
                x, y = scalp[drawn, :, starts], ieeg[drawn, :, starts]
                donors = torch.randint(len(waveforms), (stage.batch_size,))
                echo = waveforms[donors, starts.roll(1), None] * torch.randn(stage.batch_size, 1, 1)
                x, y = (
                    x + outside[donors] * echo,
                    y + inside[donors] * echo / settings.mapper.squash,
                )
                flip = torch.rand(stage.batch_size, 1, 1) < stage.mirror
                x, y = torch.where(flip, mirror @ x, x), torch.where(flip, y[:, partners], y)
                x = x + stage.noise * torch.randn_like(x)
            else:
                x, y = scalp[held, :, margin], ieeg[held, :, margin]
            return functional.binary_cross_entropy_with_logits(model(x), y.flatten(1).sigmoid())

        return loss

    sizes = scalp.shape[1] * n_times, settings.mapper.hidden, ieeg.shape[1] * n_times
    model = nn.Sequential(
        nn.Flatten(), _linear(*sizes[:2], 0.1), nn.Tanh(), _linear(*sizes[1:], 0.1)
    )
    train(model, settings.mapper, stage_loss(model, settings.mapper))
    if symmetric:
        second = Tied(sizes[2], settings.symmetric.hidden)
        model = nn.Sequential(model.requires_grad_(False), second)
        train(second, settings.symmetric, stage_loss(model, settings.symmetric))
    return model


@_on_device
def fit_cnn(x: Tensor, labels: Tensor, held: Tensor, settings: Any) -> nn.Module:
    model = Cnn(settings, *x.shape[1:])
    rows, valid = torch.nonzero(~held)[:, 0], torch.nonzero(held)[:, 0]
    valid = valid[:: math.ceil(len(valid) / VALIDATION_ROWS)]

    def loss(training: bool) -> Tensor:
        chosen = rows[torch.randint(len(rows), (settings.batch_size,))] if training else valid
        logits = torch.cat([model(x[batch]) for batch in chosen.split(settings.batch_size)])
        return functional.binary_cross_entropy_with_logits(logits, labels[chosen])

    train(model, settings, loss)
    return model


@torch.no_grad()
def _estimate(mapper: nn.Module, subject: Subject) -> Tensor:
    scalp = tensor(arrays.scaled(subject.scalp, arrays.amplitude(subject.scalp)))
    ieeg = mapper(scalp).reshape(subject.ieeg.trials.shape)
    ieeg = ieeg - ieeg.mean(0)
    return ieeg / ieeg.std()


def fold_accuracy(
    mappers: Sequence[nn.Module], subjects: Sequence[Subject], test: Subject, settings: Settings
) -> float:
    """The rest of Algorithm 1, given the training subjects' mappers."""
    x = torch.cat([_estimate(mapper, subject) for mapper in mappers for subject in subjects])
    labels = np.concatenate([s.labels for s in subjects] * len(mappers)).astype(np.float32)
    held = [arrays.held_out(s, settings.cnn.validation, settings.seed) for s in subjects]
    held_out = tensor(np.concatenate(held * len(mappers)))
    cnn = fit_cnn(x, tensor(labels), held_out, settings.cnn)
    profiles = [similarity.profile(subject.scalp) for subject in subjects]
    closest = mappers[int(np.argmax(similarity.correlations(test.scalp, profiles)))]
    with torch.no_grad():
        return float(np.mean((cnn(_estimate(closest, test)) > 0).cpu().numpy() == test.labels))

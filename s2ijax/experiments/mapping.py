"""The mappers alone: trained and scored within each patient, on paired signals with no labels."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from s2ijax.config.settings import Settings
from s2ijax.datasets.load import cohort_kind, paired_recordings
from s2ijax.datasets.unlabelled import (
    SplitSubject,
    as_segments,
    as_trials,
    fingerprint,
    split_subject,
)
from s2ijax.errors import InputError
from s2ijax.evaluation.band_correlation import Ieeg, score_subject, summarise, time_shifted
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import write_arrays, write_json
from s2ijax.methods import arrays
from s2ijax.methods.asae.mappers import estimate, fit_mappers
from s2ijax.methods.base import Job
from s2ijax.methods.baselines.lagged_ridge import apply_ridge, fit_ridge
from s2ijax.report.mapping import closing_text, mapping_page
from s2ijax.report.page import write_page


def run(settings: Settings, workdir: Workdir) -> None:
    """Train and score each subject's mappers, and write the result files into the workdir."""
    if workdir.given is not None:
        raise InputError(
            "The experiment 'mapping' reads whole recordings, not a cohort of trials. "
            "Set config.data.path instead."
        )
    data, kind, notes = settings.data, cohort_kind(settings.data), list[str]()
    paired = paired_recordings(data, settings.simulator, notes)
    quiet = not settings.execution.progress
    subjects = [
        split_subject(name, recordings, data, settings.mapping)
        for name, recordings in tqdm(paired.items(), "reading", unit="subject", disable=quiet)
    ]
    workdir.bind(fingerprint(subjects), kind, tuple(notes))

    scores: dict[str, dict[str, Any]] = defaultdict(dict)
    examples = {}
    for subject, estimates in _estimates(subjects, settings, workdir):
        true = subject.test.ieeg.trials
        for method, estimated in estimates.items():
            scores[method][subject.name] = {
                "train_seconds": subject.train.ieeg.trials[:, 0].size / data.sfreq,
                "test_seconds": true[:, 0].size / data.sfreq,
                **score_subject(
                    true, estimated, subject.contacts, data.sfreq, (data.l_freq, data.h_freq)
                ),
            }
        examples[subject.name] = {"true": true[0]} | {m: e[0].copy() for m, e in estimates.items()}

    # Subjects are numbered here, because a name from a user's table may not be valid in an archive.
    numbered = {
        f"{key}_{number}": segment
        for number, name in enumerate(paired)
        for key, segment in examples[name].items()
    }
    write_arrays(workdir.path / "examples.npz", numbered)
    methods = {
        m: summarise({name: by_subject[name] for name in paired}, kind)
        for m, by_subject in scores.items()
    }
    write_json(workdir.path / "results.json", {"within": methods})
    print(closing_text(workdir.path))


def _estimates(
    subjects: Sequence[SplitSubject], settings: Settings, workdir: Workdir
) -> Iterator[tuple[SplitSubject, dict[str, Ieeg]]]:
    """Each method's estimate of each subject's held-out segments."""
    data = settings.data
    context = min(data.context, max(settings.mapper.shift, settings.symmetric.shift))
    # Subjects with equal numbers of channels and contacts have networks of one shape, so they train
    # together. Mirroring pairs channels by name, so with it the names must agree too.
    mirrored = settings.mapper.mirror or settings.symmetric.mirror
    groups = defaultdict(list)
    for subject in subjects:
        names = tuple(subject.ch_names), tuple(subject.contacts)
        groups[names if mirrored else tuple(map(len, names))].append(subject)
    for group in groups.values():
        montage = dataclasses.replace(data, channels=group[0].ch_names, contacts=group[0].contacts)
        trials = tuple(subject.training_trials(data, context) for subject in group)
        job = Job("within", trials, dataclasses.replace(settings, data=montage))
        trainer = dataclasses.replace(workdir.trainer, fitted={})  # This frees the last weights.
        (aae,), (asae,) = (fit_mappers([job], trainer, symmetric) for symmetric in (False, True))
        for subject, trained, *mappers in zip(group, job.subjects, aae, asae, strict=True):
            train, test = subject.train, subject.test
            scale = arrays.amplitude(trained.scalp)
            scalp = arrays.scaled(as_trials(test.scalp, data), scale)
            estimates = {
                name: as_segments(estimate(mapper.weights, scalp), len(test.scalp))
                for name, mapper in zip(("aae", "asae"), mappers, strict=True)
            }
            # The ridge gets the mappers' protection from artefacts: the same scaling and limits.
            filters = fit_ridge(
                arrays.scaled(train.scalp, scale), train.ieeg.trials, settings.mapping.lags
            )
            estimates["ridge"] = apply_ridge(filters, arrays.scaled(test.scalp, scale))
            yield subject, estimates | {"shifted": time_shifted(estimates["asae"])}


def draw(folder: Path) -> None:
    """Make the report from a run's result files."""
    write_page(mapping_page(folder), folder)

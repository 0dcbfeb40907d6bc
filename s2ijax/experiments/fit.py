"""One method on one cohort, in memory: `s2ijax.fit`."""

from collections.abc import Iterable

from s2ijax.config.loading import Config, to_settings
from s2ijax.config.schema import update
from s2ijax.datasets.cohort import Cohort
from s2ijax.errors import InputError, suggest
from s2ijax.evaluation.protocols import can_train
from s2ijax.experiments import describing
from s2ijax.methods import get_method
from s2ijax.methods.base import Job, Method
from s2ijax.training import devices
from s2ijax.training.loop import Trainer


def fit(
    method: str,
    cohort: Cohort,
    *,
    hold_out: str | Iterable[str] = (),
    config: Config | None = None,
) -> Method:
    """Fit a method, writing no file. Its `predict` then takes a subject's `scalp`.

    Args:
        method: The method's name, such as `"pooled"`.
        cohort: What `load_cohort` or `make_cohort` returned.
        hold_out: The names of the subjects that take no part in training.
        config: A config, of which the seed and the method's settings are read. None: the defaults.

    Returns:
        The fitted model. Its `subjects` names those that it was trained on.
    """
    if not isinstance(cohort, Cohort):
        raise InputError(
            f"The cohort cannot be a {type(cohort).__name__}. Give what s2ijax.load_cohort or "
            "s2ijax.make_cohort returned."
        )
    held = [hold_out] if isinstance(hold_out, str) else list(hold_out)
    names = [subject.name for subject in cohort.subjects]
    for name in held:
        if name not in names:
            hint = suggest(name, names) if isinstance(name, str) else "Give each one's `name`."
            raise InputError(f"hold_out: the cohort has no subject {name!r:.60}. {hint}")
    subjects = tuple(subject for subject in cohort.subjects if subject.name not in held)
    if not (subjects and can_train(subjects)):
        raise InputError(
            "The training subjects lack two trials of each class. Hold out fewer, or add subjects."
        )
    settings = describing(update(to_settings(config), {"methods": (method,)}), cohort)
    devices.use_every_core()
    get_method(method).check(settings)
    trainer = Trainer(execution=settings.execution)
    (model,) = get_method(method).fit([Job("final", subjects, settings)], trainer)
    return model

"""Time and memory of `asae_cnn` as a simulated cohort grows.

    python benchmarks/scale.py [trials] [subjects]

trials: the whole leave-subject-out job, at Table 1's trial counts and at ten times those.
subjects: one fold of 100 subjects.

Networks have their full size but take a tenth of their steps. Steps change no array's size, and
their cost does not grow with the cohort, so fewer of them make the ratio of times no smaller.
"""

import sys
import tempfile

from timing import launch, measure, without_cache

SHORT = {
    f"{section}.{key}": steps
    for section, steps in (("mapper", 20), ("symmetric", 12), ("cnn", 100))
    for key in ("steps", "round_steps")
} | {"cnn.batch_size": 128}


def trials() -> None:
    times = []
    for scale in (1, 10):
        with tempfile.TemporaryDirectory() as workdir:
            flags = ["--config.methods=asae_cnn", f"--config.simulator.trial_scale={scale}"]
            flags += [f"--config.{key}={value}" for key, value in SHORT.items()]
            seconds, memory = launch("--config=loso", *flags, f"--workdir={workdir}")
        times.append(seconds)
        ratio = seconds / times[0]
        print(f"{scale}x the trials: {seconds:.0f} s ({ratio:.1f}x), {memory:.1f} GB", flush=True)


def subjects() -> None:
    seconds, memory = measure(__file__, "one_fold")
    print(f"100 subjects, one fold: {seconds:.0f} s, {memory:.1f} GB", flush=True)


def one_fold() -> None:
    from s2ijax.config.settings import resolve
    from s2ijax.datasets.load import read_cohort
    from s2ijax.evaluation.protocols import leave_subject_out
    from s2ijax.methods.asae.method import AsaeCnn
    from s2ijax.training.devices import use_every_core
    from s2ijax.training.loop import Trainer

    use_every_core()
    settings = resolve({"simulator.subjects": 100, **SHORT})
    fold = leave_subject_out(read_cohort(settings.data, settings.simulator).subjects)[0]
    (model,) = AsaeCnn.fit([fold.job(settings)], Trainer())
    model.predict(fold.test[0].scalp)


if __name__ == "__main__":
    without_cache()
    for name in sys.argv[1:] or ("trials", "subjects"):
        {"trials": trials, "subjects": subjects, "one_fold": one_fold}[name]()

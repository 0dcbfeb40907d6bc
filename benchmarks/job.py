"""The whole leave-subject-out `asae_cnn` job against Algorithm 1 as written, in PyTorch.

    python benchmarks/job.py [COHORT] [--workdir RUN] [--scored N]

s2ijax is timed from launch to report. As written, every fold trains its mappers anew: one such fold
is timed, without imports or reading, and multiplied by the number of folds. To compare accuracy,
PyTorch then reuses those mappers for the first N folds. Most of our gain is from training each
mapper once.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import launch, without_cache


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("cohort", nargs="?", default="")
    parser.add_argument("--workdir", type=Path, help="A new folder in which to keep the run.")
    parser.add_argument("--scored", type=int, default=6)
    options = parser.parse_args()
    if options.workdir and options.workdir.exists():
        parser.error("--workdir must be new, or the run would resume")
    with tempfile.TemporaryDirectory() as scratch:
        workdir = options.workdir or Path(scratch)
        flags = ["--config.methods=asae_cnn", f"--config.data.path={options.cohort}"]
        flags.append("--config.cnn.batch_size=128")  # PyTorch's too, where loso.py has 64
        ours, memory = launch("--config=loso", *flags, f"--workdir={workdir}")
        result = json.loads((workdir / "results.json").read_text())["loso"]["asae_cnn"]
    print(f"s2ijax: {ours:.0f} s, {memory:.1f} GB, accuracy {result['accuracy']:.3f}", flush=True)

    import pytorch  # only now, so that its memory is not counted as the launch's

    from s2ijax.config.settings import resolve
    from s2ijax.datasets.load import read_cohort

    settings = resolve({"data.path": options.cohort})
    subjects = read_cohort(settings.data, settings.simulator).subjects
    pytorch.torch.manual_seed(0)
    start, mappers, accuracies = time.perf_counter(), {}, []
    for test in subjects[: options.scored]:
        train = [subject for subject in subjects if subject is not test]
        mappers |= {s: pytorch.fit_mapper(s, settings) for s in train if s not in mappers}
        accuracies.append(pytorch.fold_accuracy([mappers[s] for s in train], train, test, settings))
        if test is subjects[0]:
            theirs = (time.perf_counter() - start) * len(subjects)
            print(
                f"PyTorch: {theirs:.0f} s, scaled from one fold: {theirs / ours:.1f}x", flush=True
            )
    same = [result["subjects"][subject.name]["accuracy"] for subject in subjects[: options.scored]]
    print(
        f"accuracy on the first {len(same)} folds ({result['kind']} data): "
        f"s2ijax {np.mean(same):.3f}, PyTorch {np.mean(accuracies):.3f}"
    )


if __name__ == "__main__":
    without_cache()
    main()

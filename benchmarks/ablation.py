"""What each part of `pooled` adds, on held-out subjects.

    python benchmarks/ablation.py [COHORT]

Subjects are dealt into four groups, each tested on a network trained on the other three. Every
network is scored alone and after adapting to the test subject.
"""

import dataclasses
import sys

import numpy as np

from s2ijax.config.schema import update
from s2ijax.config.settings import resolve
from s2ijax.datasets.load import read_cohort
from s2ijax.evaluation.protocols import held_out_groups
from s2ijax.evaluation.trial_scoring import evaluate
from s2ijax.methods.pooled.method import Pooled
from s2ijax.training.devices import use_every_core
from s2ijax.training.loop import Trainer

VARIANTS = {
    "labels alone": {"pooled.transplant": 0.0, "pooled.mapping_weight": 0.0},
    "+ mapping head": {"pooled.transplant": 0.0},
    "+ transplants": {"pooled.mapping_weight": 0.0},
    "+ both": {},
}


def main() -> None:
    use_every_core()
    data = {"data.path": "".join(sys.argv[1:2]), "statistics.permutations": 19}
    settings = resolve({**data, "execution.progress": False})
    cohort = read_cohort(settings.data, settings.simulator)
    folds, trainer = held_out_groups(cohort.subjects, 4), Trainer(None, settings.execution)
    print(f"{cohort.kind} data: accuracy, AUC, mapping r. Network alone | adapted")
    for name, changes in VARIANTS.items():
        models = Pooled.fit([fold.job(settings, changes) for fold in folds], trainer)
        alone = [
            dataclasses.replace(model, settings=update(model.settings, {"pooled.adaptation": 0}))
            for model in models
        ]
        rows = []
        for evaluation in (evaluate(alone, folds), evaluate(models, folds)):
            columns = [evaluation.column(key) for key in ("accuracy", "auc", "mapping_r")]
            rows.append("  ".join(f"{mean:.3f}" for mean in np.array(columns, float).mean(axis=1)))
        print(f"{name:16}{' | '.join(rows)}", flush=True)


if __name__ == "__main__":
    main()

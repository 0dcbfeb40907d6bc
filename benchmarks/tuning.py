"""What tuning to one kind of discharge gains, and what it costs the other kinds.

    python benchmarks/tuning.py [FOLDER]

FOLDER holds EEG without discharges, in files named PERSON_ANYTHING. Without it the backgrounds are
simulated. A 17 Hz burst over one temporal lobe, which the shipped model has never seen, is planted
in six people, and marked about 25 ms off its peak. The model is tuned on them with the default
config. Both models are then scored on up to 16 other people, each as three recordings: with the
burst, with cortical discharges from the training simulator, and as they are.
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np

import s2ijax
from s2ijax.config.data import Data
from s2ijax.config.finder import ELECTRODES, SFREQ
from s2ijax.detector.finder import finder_data
from s2ijax.preprocessing.tiling import spread
from s2ijax.simulation.planting import backgrounds, discharges, fields, people, waves
from s2ijax.simulation.planting.backgrounds import Scalp

TUNED_ON, SCORED_ON, FOCI, APART_SECONDS = 6, 16, 4, 12
Planter = Callable[[np.random.Generator, Scalp, np.ndarray], Scalp]


def bursts(rng: np.random.Generator, scalp: Scalp, samples: np.ndarray) -> Scalp:
    field = backgrounds.level(scalp) * fields.around(rng, (rng.choice([-0.9, 0.9]), -0.3, 0), 0.6)
    time, planted = waves.times(0.3, 0.3), scalp.copy()
    wave = -np.cos(2 * np.pi * 17 * time) * waves.bump(time, 0.09)
    for sample in samples:
        waves.add(planted, sample - len(time) // 2, 5 * rng.lognormal(0, 0.2) * field, wave)
    return planted


def others(rng: np.random.Generator, scalp: Scalp, samples: np.ndarray) -> Scalp:
    foci = [discharges.draw_generator(rng, "cortical") for _ in range(FOCI)]
    added = np.zeros_like(scalp)
    for number, sample in enumerate(samples):
        discharges.plant(added, foci[number % FOCI], sample, backgrounds.level(scalp), rng)
    return scalp + added


def write_cohort(folder: Path, group: people.People, *planters: Planter | None) -> Path:
    """A recording of each person for each planter. None makes a control."""
    folder.mkdir()
    rng, rows = np.random.default_rng(list(folder.name.encode())), []
    info = mne.create_info(list(ELECTRODES), SFREQ, "eeg")
    for person, stretches in group.items():
        for number, plant in enumerate(planters):
            scalp, stem = max(stretches, key=np.size), f"{person}-{number}"
            if plant:
                times = np.arange(3, scalp.shape[1] / SFREQ - 8, APART_SECONDS)
                samples = np.rint(SFREQ * (times + rng.uniform(0, 6, len(times)))).astype(int)
                scalp = plant(rng, scalp, samples)
                marks = samples / SFREQ + rng.normal(0, 0.025, len(samples))
                lines = "".join(f"{mark:.3f}\tIED\n" for mark in marks)
                (folder / f"{stem}.tsv").write_text(f"onset\ttrial_type\n{lines}")
            mne.io.RawArray(1e-6 * scalp, info).save(folder / f"{stem}_eeg.fif")
            rows.append(f"{person},{stem}_eeg.fif," + (f"{stem}.tsv,yes" if plant else ",no"))
    (folder / "cohort.csv").write_text("\n".join(["subject,scalp,events,discharges", *rows]))
    return folder / "cohort.csv"


def main() -> None:
    mne.set_log_level("error")
    logging.getLogger("s2ijax").setLevel(logging.ERROR)
    if sys.argv[1:]:
        everyone, _ = people.read_people(finder_data(Data(path=sys.argv[1])))
    else:
        everyone = people.simulated_people(TUNED_ON + SCORED_ON, seed=1)
    kind, names = "semi-synthetic" if sys.argv[1:] else "simulated", np.array(sorted(everyone))
    own = names[spread(len(names), TUNED_ON)]
    rest = np.setdiff1d(names, own)
    own, new = ({n: everyone[n] for n in g} for g in (own, rest[spread(len(rest), SCORED_ON)]))

    with tempfile.TemporaryDirectory() as temporary:
        root, config = Path(temporary), s2ijax.load_config("tune")
        config.data.update(path=str(write_cohort(root / "own", own, bursts)), kind=kind)
        s2ijax.run(config, root / "run")
        cohorts = [write_cohort(root / f.__name__, new, f, None) for f in (bursts, others)]
        print(f"\nOn {len(new)} other people ({kind}):")
        for name, model in (("shipped", None), ("tuned", root / "run/model")):
            for cohort in cohorts:
                scores = s2ijax.evaluate(model, cohort)
                events, whole = scores["events"], scores["recordings"]
                curve = events["curve"]
                at_ten = curve["sensitivity_by_controls"][curve["false_per_hour"].index(10)]
                print(
                    f"{name}, {events['discharges']} {cohort.parent.name}: finds "
                    f"{events['sensitivity']:.1%}, and {at_ten:.1%} at 10 false an hour"
                )
            print(
                f"{name}, {60 * events['control_hours']:.0f} minutes of controls: "
                f"{events['false_per_hour_in_controls']:.1f} false an hour, and "
                f"{1 - whole['specificity']:.0%} of the verdicts positive"
            )


if __name__ == "__main__":
    main()

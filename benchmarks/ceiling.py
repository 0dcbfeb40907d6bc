"""How well the intracranial signal could be estimated from the scalp, given the answers.

    python benchmarks/ceiling.py [COHORT]

Each estimator is told which of a subject's trials are discharges, and that subject's true patterns
and waveform statistics. Only each discharge's waveform is left to read from the scalp, by the
Wiener filter. These figures are ceilings for `pooled`, and no method could use them.
"""

import sys

import numpy as np

from s2ijax.config.settings import Settings, resolve
from s2ijax.datasets.cohort import Subject
from s2ijax.datasets.load import read_cohort
from s2ijax.evaluation import metrics
from s2ijax.methods import arrays
from s2ijax.methods.features.matched_filter import Background, cosines, spectra
from s2ijax.methods.features.signatures import signatures
from s2ijax.methods.pooled.estimate import subject_sources, top_frequency
from s2ijax.preprocessing.mirror import contact_sides


def ceilings(subject: Subject, settings: Settings) -> dict[str, np.ndarray]:
    """The subject's estimates in µV, by what the estimator is told besides the labels."""
    margin, top = settings.pooled.margin, top_frequency(settings)
    units = arrays.ieeg_amplitude(subject)
    scalp = arrays.scaled(subject.scalp, arrays.amplitude(subject.scalp), margin)
    ieeg = arrays.scaled(subject.ieeg, units, margin)
    x, basis = spectra(scalp, top), cosines(scalp.shape[-1], top)
    precision = Background.of(x).precision

    def wiener(rows: np.ndarray, patterns: np.ndarray, waveforms: np.ndarray) -> np.ndarray:
        mean = waveforms.mean(axis=0)
        covariance = (waveforms - mean).T @ (waveforms - mean) / len(waveforms)
        filters = patterns @ precision
        sensitivity = np.sum(filters * patterns, axis=-1).T
        surprise = np.sum(filters * x[:, rows], axis=-1).T - sensitivity * (basis @ mean)
        systems = np.eye(len(basis)) + sensitivity[..., None] * (basis @ covariance @ basis.T)
        return mean + np.linalg.solve(systems, surprise[..., None])[..., 0] @ basis @ covariance

    by_side, by_discharge, exact = np.zeros((3, *ieeg.shape))
    for source in subject_sources(subject, settings):
        waveforms = wiener(source.rows, source.scalp[None], source.waveforms)
        by_side[source.rows] = source.contacts[:, None] * waveforms[:, None]
    rows = np.flatnonzero(subject.labels)
    found = signatures(scalp[rows], ieeg[rows])
    # A signature's sign is arbitrary, and left so it would tell each waveform's polarity.
    signs = np.sign(found.scalp @ np.linalg.svd(found.scalp)[2][0])[:, None]
    waveforms = wiener(rows, signs * found.scalp, signs * found.waveform)
    by_discharge[rows] = (signs * found.contacts)[..., None] * waveforms[:, None]
    exact[rows] = found.contacts[..., None] * found.waveform[:, None]
    estimates = {
        "each side's patterns": by_side,
        "each discharge's patterns": by_discharge,
        "those and its waveform": exact,
    }
    return {told: units * e[..., margin : e.shape[-1] - margin] for told, e in estimates.items()}


def main() -> None:
    settings = resolve({"data.path": "".join(sys.argv[1:2]), "data.background": 0})
    cohort = read_cohort(settings.data, settings.simulator)
    figures: dict[str, list[list[float]]] = {}
    for subject in cohort.subjects:
        true, contacts = subject.ieeg.trials, subject.contact_mask
        for told, estimate in ceilings(subject, settings).items():
            found = metrics.estimate_metrics(
                true, estimate, None, subject.labels, contacts, contact_sides(cohort.contacts)
            )
            r = metrics.mapping_r(true, estimate, contacts)
            figures.setdefault(told, []).append([r, found["discharge_r"], found["amplitude_ratio"]])
    print(f"{cohort.kind} data: mapping r, r in discharges, amplitude ratio. Told the labels and")
    for told, rows in figures.items():
        print(f"{told:28}" + "  ".join(f"{mean:.3f}" for mean in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()

"""How often the shipped model's verdict is positive on simulated recordings without discharges.

    python benchmarks/verdict.py [PEOPLE [HOURS...]]

Each of PEOPLE (20 unless given) has one simulated background, and a recording of each length (20
minutes, 8 and 24 hours unless given). Every two minutes bring new artefacts, and about a third of
them hold sleep transients. These come from the generator that the model was trained with, so the
figure shows what length does to the verdict, and not how it fares on real EEG.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import fft

import s2ijax
from s2ijax.config.finder import ELECTRODES, SFREQ
from s2ijax.io.edf_writer import EdfWriter, Header
from s2ijax.simulation.planting import backgrounds
from s2ijax.simulation.planting.segments import overlaid

STRETCH = round(120 * SFREQ)


def write_recording(path: Path, person: int, hours: float) -> None:
    """No stretch repeats another, since a transient that came back would look like a focus."""
    rng, count = np.random.default_rng(person), max(1, round(3600 * hours * SFREQ / STRETCH))
    spectrum = fft.rfft(backgrounds.simulated(rng, STRETCH))
    with path.open("wb") as file:
        writer = EdfWriter(file, Header(ELECTRODES, SFREQ, count * STRETCH, 4096, "", None, ()))
        for number in range(count):
            # The same new phases on every electrode keep the person's spectra and fields.
            phases = np.exp(2j * np.pi * rng.random(spectrum.shape[1])).astype(np.complex64)
            segment = overlaid(rng, fft.irfft(spectrum * phases), [], 1.0, rng.random() < 0.3)
            writer.write(number * STRETCH, segment.scalp)
        writer.finish()


def main() -> None:
    people = int(sys.argv[1]) if sys.argv[1:] else 20
    model = s2ijax.load_model()
    logging.getLogger("s2ijax").setLevel(logging.ERROR)
    for hours in [float(text) for text in sys.argv[2:]] or [1 / 3, 8, 24]:
        verdicts, events = [], 0
        for person in range(people):
            with tempfile.TemporaryDirectory() as folder:
                write_recording(path := Path(folder, "healthy.edf"), person, hours)
                findings = s2ijax.scan(model, path)
            verdicts.append(findings.verdict.probability)
            events += np.sum(findings.candidates.probability >= model.calibration.threshold)
        print(
            f"{hours:.3g} h, simulated: {np.sum(np.array(verdicts) > 0.5)} of {people} above 0.5 "
            f"(median {np.median(verdicts):.2f}, highest {max(verdicts):.2f}), with "
            f"{events / people / hours:.1f} false detections an hour",
            flush=True,
        )


if __name__ == "__main__":
    main()

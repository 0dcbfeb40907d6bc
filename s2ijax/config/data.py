"""Settings for reading recordings and cutting trials."""

import dataclasses

from s2ijax.config.schema import Section, setting

SCALP_CHANNELS = (
    *("Fp1", "Fp2", "F3", "F4", "F7", "F8", "T3", "T4", "C3", "C4"),
    *("T5", "T6", "P3", "P4", "O1", "O2", "Fz", "Cz", "Pz", "A2"),
)
CONTACTS = tuple(f"{side}{depth}" for side in "RL" for depth in range(1, 7))
KINDS = ("simulated", "semi-synthetic", "real")


@dataclasses.dataclass(frozen=True)
class Data(Section):
    # The workdir is tied to the trials' fingerprint, so a cohort may move.
    path: str = setting("", "The cohort. Empty: simulate one.", free=True)
    kind: str = setting(
        "auto", "What the data is, as stated on every output.", choices=("auto", *KINDS)
    )
    channels: tuple[str, ...] = setting(SCALP_CHANNELS, "The scalp channels that models see.")
    contacts: tuple[str, ...] = setting(CONTACTS, "The intracranial slots that models estimate.")
    sfreq: float = setting(200.0, "The rate that signals are resampled to, in Hz.", above=0)
    l_freq: float = setting(1.0, "The lower edge of the band-pass, in Hz.", above=0)
    h_freq: float = setting(45.0, "The upper edge of the band-pass, in Hz.", above=0)
    n_times: int = setting(65, "Samples in a trial, centred on its event.", least=1)
    context: int = setting(40, "Samples kept on each side of a trial.", least=0)
    background: int = setting(
        600, "The most discharge-free windows kept per subject, as extra negatives.", least=0
    )

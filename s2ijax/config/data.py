"""Settings for reading recordings and cutting trials."""

import dataclasses

from s2ijax.config.events import Events
from s2ijax.config.precut import Precut
from s2ijax.config.schema import Section, setting
from s2ijax.errors import InputError

SCALP_CHANNELS = (
    *("Fp1", "Fp2", "F3", "F4", "F7", "F8", "T3", "T4", "C3", "C4"),
    *("T5", "T6", "P3", "P4", "O1", "O2", "Fz", "Cz", "Pz", "A2"),
)
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
CONTACTS = tuple(f"{side}{depth}" for side in "RL" for depth in range(1, 7))
KINDS = ("simulated", "semi-synthetic", "real")
UNITS = ("auto", "uV", "mV", "V", "nV")


@dataclasses.dataclass(frozen=True)
class Data(Section):
    # The workdir is tied to the trials' fingerprint, so a cohort may move.
    path: str = setting("", "The cohort. Empty: simulate one.", free=True)
    kind: str = setting(
        "auto", "What the data is, as stated on every output.", choices=("auto", *KINDS)
    )
    channels: tuple[str, ...] = setting(SCALP_CHANNELS, "The scalp channels that models see.")
    contacts: tuple[str, ...] = setting(CONTACTS, "The intracranial slots that models estimate.")
    sfreq: float = setting(
        200.0, "The rate that signals are resampled to, in Hz.", least=20, most=1e5
    )
    l_freq: float = setting(1.0, "The lower edge of the band-pass, in Hz.", least=0.01)
    h_freq: float = setting(45.0, "The upper edge of the band-pass, in Hz.", above=0)
    n_times: int = setting(65, "Samples in a trial, centred on its event.", least=1)
    context: int = setting(40, "Samples kept on each side of a trial.", least=0)
    background: int = setting(
        600, "The most discharge-free windows kept per subject, as extra negatives.", least=0
    )
    rename: tuple[str, ...] = setting(
        (), "Channel renames, each OLD=NEW. OLD= sets one aside; OLD#2 is the second of that name."
    )
    reference: str = setting(
        "auto", "The electrode that the scalp was recorded against, if it is flat or absent."
    )
    max_interpolated: int = setting(
        4, "The most missing, flat or bad scalp channels that are interpolated.", least=0
    )
    contact_table: str = setting(
        "", "A table of subject, slot and contact. Empty: contacts are named as slots.", free=True
    )
    unit: str = setting("auto", "The true unit of the scalp files' numbers.", choices=UNITS)
    ieeg_unit: str = setting("auto", "The true unit of the intracranial numbers.", choices=UNITS)
    align: str = setting(
        "auto",
        "Align scalp and intracranial files by their start times, shared marks or first samples.",
        choices=("auto", "clock", "events", "start"),
    )
    events: Events = dataclasses.field(default_factory=Events)
    precut: Precut = dataclasses.field(default_factory=Precut)

    def check(self) -> None:
        if not self.l_freq < self.h_freq < self.sfreq / 2:
            raise InputError(
                f"config.data.h_freq is {self.h_freq:g}. It must lie between config.data.l_freq "
                f"({self.l_freq:g}) and half of config.data.sfreq ({self.sfreq:g})."
            )
        for key, least in (("channels", 2), ("contacts", 1)):
            names = [name.casefold() for name in getattr(self, key)]
            if key == "channels":
                names = [OLD_NAMES.get(name, name) for name in names]
            if len(set(names)) < max(least, len(names)):
                raise InputError(f"config.data.{key} must list {least} or more, each only once.")
        for rename in self.rename:
            if not rename.rpartition("=")[0].strip():
                raise InputError(f"config.data.rename holds '{rename}'. Write each as OLD=NEW.")

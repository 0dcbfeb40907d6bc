"""Settings for trials that arrive ready-cut, in .npz or .mat files."""

import dataclasses

from s2ijax.config.schema import Section, setting
from s2ijax.errors import InputError

AXES = ("trials", "channels", "time")


@dataclasses.dataclass(frozen=True)
class Precut(Section):
    scalp: str = setting("scalp", "The variable with the scalp trials. `a.b` is a struct's field.")
    ieeg: str = setting("ieeg", "The variable with the intracranial trials.")
    labels: str = setting("labels", "The variable with 1 for each discharge and 0 otherwise.")
    order: str = setting(
        "unstated",
        "How a trial was flattened: one channel after another, or one instant after another.",
        choices=("unstated", "by_channel", "by_time"),
    )
    axes: tuple[str, ...] = setting(
        (), "The axes of 3-D arrays. Empty: tell them by their sizes.", choices=AXES
    )
    channels: tuple[str, ...] = setting((), "The stored scalp channels, if the file names none.")
    contacts: tuple[str, ...] = setting((), "The stored contacts, if the file names none.")
    sfreq: float = setting(0.0, "The stored rate in Hz, if the file has none. 0: ours.", least=0)
    unit: str = setting("uV", "The unit of the stored values.", choices=("uV", "mV", "V", "nV"))

    def check(self) -> None:
        if self.axes and sorted(self.axes) != sorted(AXES):
            raise InputError(
                f"config.data.precut.axes is {','.join(self.axes)}. "
                "Name each of trials, channels and time once, in the stored order."
            )

"""Settings that turn marked events into labelled trials."""

import dataclasses
import re

from s2ijax.config.schema import Section, setting
from s2ijax.errors import InputError

DISCHARGE = r"\b(ied|(poly)?spike(wave)?|spk|sharp(wave)?|epileptiform|discharge)s?\b"
NEGATION = r"\b(no|non(?! rem)|not|without|absent|absence|free|false|none|negative for|rejected)\b"
IGNORE = (
    r"\?|\b(possibl[ey]|probabl[ey]|questionable|maybe|uncertain|equivocal|art[ie]facts?|vertex"
    r"|wickets?|benign|small sharp|detect(or|ion) (on|off)|seizures?|sz|(?<!inter )ictal)\b"
)


@dataclasses.dataclass(frozen=True)
class Events(Section):
    discharge: str = setting(DISCHARGE, "A regular expression for the labels of discharges.")
    negation: str = setting(NEGATION, "Words that turn a discharge's label into a non-IED one.")
    non_discharge: str = setting(
        r"^(background|baseline|normal|control)$", "The other labels of non-IED trials."
    )
    ignore: str = setting(IGNORE, "Labels that give no trial, and that drawn trials avoid.")
    onset_column: str = setting("", "The heading of a table's times. Empty: a usual one.")
    label_column: str = setting("", "The heading of a table's labels. Empty: a usual one.")
    time: str = setting(
        "auto",
        "What a table's times are. `elapsed` and `clock` are the two meanings of hh:mm:ss.",
        choices=("auto", "seconds", "milliseconds", "samples", "elapsed", "clock"),
    )
    anchor: str = setting(
        "onset", "Where a trial is centred in an event that lasts.", choices=("onset", "middle")
    )
    recentre: float = setting(
        0.0, "Move each discharge to the intracranial peak within this many seconds.", least=0
    )
    draw: str = setting(
        "auto",
        "Draw non-IED trials where a recording marks none, up to balance always, or never.",
        choices=("auto", "balance", "never"),
    )
    clearance: float = setting(
        0.5, "The least time between a drawn trial's edge and a discharge, in seconds.", least=0
    )
    seed: int = setting(0, "Seeds the drawn trials, apart from training.", least=0)

    def check(self) -> None:
        for key in ("discharge", "negation", "non_discharge", "ignore"):
            try:
                re.compile(getattr(self, key))
            except re.error as error:
                raise InputError(
                    f"config.data.events.{key} is not a regular expression ({error}). "
                    "Separate labels with |, and put \\ before a literal ( [ * + or ?."
                ) from None

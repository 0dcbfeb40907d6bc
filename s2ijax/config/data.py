"""Settings for reading recordings and cutting trials."""

import dataclasses
import re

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
DISCHARGE = r"\b(ied|(poly)?spike(wave)?|spk|sharp(wave)?|epileptiform|discharge)s?\b"
NEGATION = r"\b(no|non(?! rem)|not|without|absent|absence|free|false|none|negative for|rejected)\b"
IGNORE = (
    r"\?|\b(possibl[ey]|probabl[ey]|questionable|maybe|uncertain|equivocal|art[ie]facts?|vertex"
    r"|wickets?|benign|small sharp|detect(or|ion) (on|off)|seizures?|sz|(?<!inter )ictal)\b"
)
UNRELATED = (
    r"\b(e[ck]g|cardiac|heart|qrs|pace ?maker|fever|temp(erature)?|pressure|bp|pain|hospital)\b"
    r"|\b(emg|muscle|myogenic|electrode|pop|noise|mains|power|voltage|impedance|eog|blink|rectus"
    r"|pulse|movement|chewing|patient|pt)( pop)? (spike|sharp|discharge)"
    r"|(spike|sharp)s? \W*(pop|emg|muscle|noise|electrode pop)\W*$"
    r"|\bdischarge (from (the )?(emu|icu|unit|ward)|home|to (home|ward)|summary|plan|date|order)"
    r"|\b(for|of|before|awaiting) (patient )?discharge$"
    r"|\b(detect(ors?|ion)|analysis|analy[sz]er|monitor(ing)?|review|counter|module)\W*"
    r"(is |was |has )?(start|stop|end|beg[aiu]n|finish|complete|enable|disable|pause|resume|running"
    r"|(in|de)?activ|initiali|reset|settings?|threshold|sensitivity|version|error|fail|on$|off$)"
    r"|^\W*(start|stop|end|begin|enable|disable|pause|resume)\w* .*\b(detect(ors?|ion)|analysis)\b"
    r"|\b(spike|ied)s? (count|rate|density|burden|index)\b"
)
DOUBT = (
    r"(?<!no )\b(doubt\w*|(un)?likely|improbable|dubious|suspicio\w+|suspect\w*|unclear|unsure"
    r"|not (sure|certain|convincing|clear$|definite$)|unconvincing|unconfirmed|ambiguous|borderline"
    r"|indeterminate|debatable|perhaps|might|may be|could be|query|poss|prob(?!\W*\d)|r/o|rule out"
    r"|vs|versus|low confidence|like|ish|looking)\b|^\W*(potential|6 ?hz) (spike|sharp|ied)"
)
VARIANT = (
    r"(?<!not )\b(posts|positive occipital|occipital positive|14 ?(hz )?(and|&|\+|/| ) ?6(?!\W\d)"
    r"|ctenoids?|fourteen and six|14 ?hz positive|phantom|bets|bsss|sss|rmtd|sreda|psychomotor"
    r"|variants?|physiologic(al)?|hypnagogic hypersynchrony|sleep transients?|v waves?)(hz)?\b"
    r"|\bsharp (contoured )?(alpha|theta|beta|mu|lambda|spindle|k complex|breach|background|drows)"
    r"|^\W*(alpha|mu|spindle|k complex|breach|normal|sleep) (rhythm )?sharp\b(?! wave)"
    r"|\b(lambda|mu|photic) (spike|sharp)|\((alpha|mu|lambda|spindle|k complex|breach|normal)\w*\)"
)
PATTERNS = ("discharge", "negation", "non_discharge", "ignore", "unrelated", "doubt", "variant")
AXES = ("trials", "channels", "time")
CAPS = (
    *(f"GSN-HydroCel-{count}" for count in (32, 64, 128, 256)),
    *(f"biosemi{count}" for count in (16, 32, 64, 128, 160, 256)),
)
RECORDING_KEYS = (
    *("data.rename", "data.reference", "data.unit", "data.max_interpolated"),
    *("data.polarity", "data.cap"),
)
"""The settings that describe a scalp recording, which every command that reads one accepts."""


@dataclasses.dataclass(frozen=True)
class Events(Section):
    """How marked events become labelled trials."""

    discharge: str = setting(DISCHARGE, "A regular expression for the labels of discharges.")
    negation: str = setting(NEGATION, "Words that turn a discharge's label into a non-IED one.")
    non_discharge: str = setting(
        r"^(background|baseline|normal|control)$", "The other labels of non-IED trials."
    )
    ignore: str = setting(IGNORE, "Labels that give no trial, and that drawn trials avoid.")
    unrelated: str = setting(
        UNRELATED, "Labels that use a discharge's word for something else. They are ignored too."
    )
    doubt: str = setting(DOUBT, "Words that put a discharge's label in doubt. It is ignored.")
    variant: str = setting(
        VARIANT, "Normal variants with a discharge's word. They give no trial, and score as none."
    )
    onset_column: str = setting("", "The heading of a table's times. Empty: a usual one.")
    label_column: str = setting("", "The heading of a table's labels. Empty: a usual one.")
    file_column: str = setting(
        "", "The heading of the files that a table names. Empty: a usual one. `none`: no column."
    )
    sfreq: float = setting(
        0.0, "The rate that a table's sample numbers count, in Hz. 0: the EEG's.", least=0
    )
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
        for key in PATTERNS:
            try:
                re.compile(getattr(self, key))
            except re.error as error:
                raise InputError(
                    f"config.data.events.{key} is not a regular expression ({error}). "
                    "Separate labels with |, and put \\ before a literal ( [ * + or ?."
                ) from None


@dataclasses.dataclass(frozen=True)
class Precut(Section):
    """Trials that arrive ready-cut, in .npz or .mat files."""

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
    polarity: str = setting(
        "normal",
        "`inverted` if the scalp files store negative as positive.",
        choices=("normal", "inverted"),
    )
    ieeg_polarity: str = setting(
        "same",
        "The polarity of the intracranial signal. `same`: that of the scalp.",
        choices=("same", "normal", "inverted"),
    )
    cap: str = setting(
        "auto",
        "The cap whose numbered sensors the scalp files hold. `auto`: where a file shows which.",
        choices=("auto", "none", *CAPS),
    )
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

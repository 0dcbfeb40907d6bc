"""Blanking a patient's name, record number and dates out of the labels that `inspect` quotes."""

import re
import unicodedata

_BLANK = "***"
_DATES = (
    r"\d{1,4}(?P<mark>[-/.])\w{1,3}(?P=mark)\d{1,4}",
    r"\d\d?\.? ?(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.? ?\d{4}",
    r"(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\.? \d\d?,? \d{4}",
    r"\d{6,}",
)
"""The last is a date that is run together, or a record number that no header holds."""
_PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ı": "i", "æ": "ae", "œ": "oe", "þ": "th", "ħ": "h"}
)
"""The letters that Unicode does not split into a base and an accent."""
_LETTER = r"[^\W\d_]"
_GLUED = 5
"""A name of this many letters is blanked inside other words too. `Doe` is not, as in `does`."""


def blanked(text: str, patient: str) -> str:
    """Hide whatever in a label could identify a patient.

    Args:
        text: The label.
        patient: The header's fields about the patient.

    Returns:
        The label with stars for dates, long numbers, and each word or number of `patient`, in any
        case and with or without accents.
    """
    folded, places = _folded(text)
    hidden = [False] * len(text)
    words = re.findall(rf"{_LETTER}+|\d+", _folded(f"{patient} {patient.lower()}")[0])
    for pattern in filter(None, (*_DATES, *map(_pattern, words))):
        for match in re.finditer(pattern, folded):
            first, last = places[match.start()], places[match.end() - 1]
            hidden[first : last + 1] = [True] * (last + 1 - first)
    shown = ""
    for index, character in enumerate(text):
        follows_hidden = index > 0 and hidden[index - 1]
        hidden[index] |= follows_hidden and _is_accent(character)
        shown += character if not hidden[index] else "" if follows_hidden else _BLANK
    return shown


def _is_accent(character: str) -> bool:
    return unicodedata.category(character).startswith("M")


def _folded(text: str) -> tuple[str, list[int]]:
    """The text without case or accents, and the place in `text` of each of its characters.

    A space is put between words that are run together, as in `JaneDoe`.
    """
    folded, places = [], []
    for place, character in enumerate(text):
        plain = unicodedata.normalize("NFKD", character).casefold().translate(_PLAIN_LETTERS)
        if character.isupper() and text[place - 1 : place].islower():
            plain = f" {plain}"
        for letter in unicodedata.normalize("NFKD", plain):
            if not _is_accent(letter):
                folded.append(letter)
                places.append(place)
    return "".join(folded), places


def _pattern(word: str) -> str:
    """What matches one folded word or number of the header. Empty if it is too short to tell."""
    if word.isdecimal():
        digits = word.lstrip("0")
        if len(word) < 3 or not digits:
            return ""
        return r"(?<!\d)0*" + r"[ ./-]?".join(digits) + r"(?!\d)"
    if any(unicodedata.east_asian_width(letter) == "W" for letter in word):
        # These scripts put no space around a name, and may use the family name alone.
        return "|".join(word) if unicodedata.name(word[0], "").startswith("CJK") else word
    if len(word) < 2:
        return ""
    # ü is also written ue, and å is written aa.
    spelt = re.sub(r"([aou])e?", r"\1[ea]?", word.replace("aa", "a")) if len(word) > 3 else word
    if len(word) >= _GLUED or not word.isascii():
        return spelt
    return rf"(?<!{_LETTER}){spelt}(?!{_LETTER})"

"""The errors that a user can put right."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or config. The message names the file or key, the cause and the remedy.

    The launcher prints it without a traceback and exits with status 2.
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, or else all of them.

    Args:
        name: What the user wrote.
        known: The names that would have been accepted.

    Returns:
        The sentence, to end an error message with.

    Example:
        >>> suggest("poled", ["pooled", "linear"])
        "Did you mean 'pooled'?"
    """
    known = list(known)
    if nearest := difflib.get_close_matches(name, known, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known)}."

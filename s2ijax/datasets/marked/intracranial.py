"""The intracranial signal of a marked recording, where it has one."""

import dataclasses

from s2ijax.config.data import CONTACTS, Data
from s2ijax.datasets.alignment import open_pair
from s2ijax.datasets.manifest import contact_table
from s2ijax.datasets.marked.recordings import MarkedRecording
from s2ijax.errors import InputError
from s2ijax.preprocessing.filtered_stream import Stream


def open_intracranial(recording: MarkedRecording, data: Data) -> Stream | None:
    """Open the contacts that were recorded with a recording, on the scalp's time line.

    Args:
        recording: One whose cohort may name an intracranial file, or whose file may hold contacts.
        data: The rate and band, and which contact fills each foramen ovale slot.

    Returns:
        The slots R1 to L6 if any is filled, or else the person's contacts under their own names.
        None if there are none.
    """
    session, data = recording.session, dataclasses.replace(data, contacts=CONTACTS)
    assigned = contact_table(data, [session.subject]).get(session.subject)
    listed = session.ieeg is not None and session.ieeg.recording != session.scalp.recording
    try:
        return open_pair(session, data, assigned).ieeg
    except InputError:
        if assigned:
            raise
    try:
        return open_pair(session, data, as_recorded=True).ieeg
    except InputError:
        if listed:
            raise
    return None

"""A BIDS folder, a table or ready-cut trials -> the cohort's sessions. No recording is opened."""

from pathlib import Path

from s2ijax.datasets import bids
from s2ijax.datasets.manifest import Problems, Session, Stored, table_sessions
from s2ijax.errors import InputError
from s2ijax.io import tables
from s2ijax.io.trial_files import PRECUT_SUFFIXES
from s2ijax.io.unreadable import check_content


def list_cohort(path: Path, problems: Problems, notes: list[str], *, paired: bool) -> list[Session]:
    """List a cohort.

    Args:
        path: The cohort.
        problems: Gains what is wrong with single rows or files.
        notes: Gains what was left out. They name no folder, as a folder may name a patient.
        paired: List what a study reads: each scalp signal with each intracranial one that goes with
            it. Otherwise list what is scanned: each whole scalp recording, once.

    Returns:
        The sessions, in the cohort's order.
    """
    check_content(path, workbook=True)
    files = sorted(path.glob("[!.]*")) if path.is_dir() else [path]
    precut = [file for file in files if file.suffix.lower() in PRECUT_SUFFIXES]
    if bids.is_bids(path):
        sessions = bids.bids_sessions(path, problems, notes, scalp_alone=not paired)
    elif precut:
        sessions = [Session(file.stem, file.stem, Stored(file)) for file in precut]
        if len({file.stem for file in precut}) < len(precut):
            raise InputError(f"{path} holds a subject as both .npz and .mat. Remove one.")
    elif path.is_file() and path.suffix.lower() in tables.SUFFIXES:
        sessions = table_sessions(path, problems, split_ieeg=paired)
    else:
        table = "a table with the columns subject, scalp"
        kinds = f", {table}, ieeg and events, or a folder of .npz or .mat trials"
        raise InputError(
            f"{path} is not a cohort. Give a BIDS folder (which holds the sub-* folders)"
            f"{kinds if paired else f', or {table} and events'}."
        )
    if not paired and (cut := [session.precut for session in sessions if session.precut]):
        raise InputError(f"{cut[0]} holds cut trials. Give whole recordings.")
    if not sessions and not problems:
        partner = " with an intracranial one of its session, task and run" if paired else ""
        remedy = " ".join(notes[:3]) or "Check that the signal files are there."
        raise InputError(f"{path} holds no scalp recording{partner}. {remedy}")
    return sessions

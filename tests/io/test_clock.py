import datetime
import re

import mne
import numpy as np
import pytest
from clinic import (
    MARKS,
    START,
    assert_true_trials,
    drop_records,
    load_pair,
    patch,
    signals,
    write_edf,
    write_table,
)
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.datasets.from_python import make_subject
from s2ijax.errors import InputError
from s2ijax.io import clock
from s2ijax.io.open_file import open_source
from s2ijax.preprocessing.montage import open_scalp

PAUSES = st.dictionaries(st.integers(1, 99), st.integers(1, 5000), max_size=5)


@given(PAUSES)
def test_pauses_are_found_added_and_taken_out_again(lengths):
    times = np.arange(100.0)
    passed = np.array([t + sum(n for at, n in lengths.items() if at <= t) for t in times])
    pauses = clock.stated_pauses(times, 36_000 + passed, 0.1)
    assert dict(pauses) == lengths
    np.testing.assert_array_equal(clock.with_pauses(times + 0.5, pauses), passed + 0.5)
    np.testing.assert_array_equal(clock.without_pauses(passed + 0.5, pauses), times + 0.5)
    for at in lengths:
        assert clock.without_pauses(passed[[at]] - 0.5, pauses) == at


@given(PAUSES, st.floats(-5e-4, 5e-4), st.sampled_from([3, 4, 7]), st.sampled_from([0.5, 1, 10]))
def test_record_times_tell_gaps_from_drift_and_rounding(lengths, drift, decimals, seconds):
    gaps = np.cumsum([lengths.get(index, 0) / 50 for index in range(300)])
    true = np.arange(300) * seconds * (1 + drift) + gaps
    period, skipped = clock.record_times(true.round(decimals), seconds, 200)
    assert set(np.flatnonzero(np.diff(skipped)) + 1) == set(lengths)
    np.testing.assert_allclose(np.arange(300) * period + skipped, true, atol=0.008)


def test_records_that_overlap_are_not_drift():
    assert clock.record_times(np.array([0, 1, 2, 2.5, 3.5]), 1, 200) is None
    assert clock.record_times(0.98 * np.arange(9), 1, 200) is None
    assert clock.record_times(1.5 * np.arange(9), 1, 200)[1][-1] == 4


def test_drifting_stamps_set_the_rate(tmp_path):
    # The amplifier takes 200 samples in 0.999 s of the computer's clock, which times the marks.
    values = np.vstack(signals(200 / 0.999))[:, :6000]
    marks = [*MARKS, *((0.5, "room for longer stamps") for _ in range(2))]
    path = drop_records(
        write_edf(tmp_path / "a.edf", values, SCALP_CHANNELS + CONTACTS, marks=marks), []
    )

    def restamped(match):
        stamp = f"+{int(match[1]) * 0.999:.3f}".encode()
        return (stamp + match[2]).ljust(len(match[0]), b"\0")

    path.write_bytes(re.sub(rb"(?s)\+([1-9]\d*)(\x14\x14\0.*?)\0{5}", restamped, path.read_bytes()))
    assert_true_trials(load_pair(path).subjects[0])
    with pytest.raises(InputError, match="a drift, which MNE ignored"):
        open_source(mne.io.read_raw(path, verbose="error"))


@given(st.integers(0, 86_399), st.integers(-900, 900), st.sampled_from([(0, 0), (0, 1), (1, 0)]))
def test_undated_starts_are_compared_by_their_time_of_day(first, later, dated):
    starts = [
        clock.wall_clock(START.date() if has_date else None, (seconds + 0.5) % clock.DAY)
        for seconds, has_date in zip((first, first + later), dated, strict=True)
    ]
    assert clock.seconds_apart(*starts, (1000, 1000)) == later


@pytest.mark.parametrize(
    ("short", "long", "date"),
    [
        (b"04.03.yy", b"04-MAR-2121", datetime.date(2121, 3, 4)),
        (b"01.01.85", b"04-MAR-1921", datetime.date(1921, 3, 4)),
        (b"04/03/21", b"X          ", datetime.date(2021, 3, 4)),
        (b"00.00.00", b"X          ", clock.UNDATED),
        (b"        ", b"X          ", clock.UNDATED),
    ],
)
def test_dates_in_a_header(tmp_path, short, long, date):
    path = patch(write_edf(tmp_path / "a.edf", signals(seconds=1)[0]), 168, short)
    start = open_source(patch(path, b"04-MAR-2021", long)).meas_date
    assert (start.date(), start.time()) == (date, START.time())


def test_a_raw_gets_back_the_fraction_of_its_start(tmp_path):
    scalp = write_edf(tmp_path / "a.edf", signals()[0], marks=MARKS)
    start = START + datetime.timedelta(seconds=0.4)
    ieeg = write_edf(tmp_path / "b.edf", signals(start=0.4)[1], CONTACTS, start=start)
    scalp, ieeg = (mne.io.read_raw(path, verbose="error") for path in (scalp, ieeg))
    assert_true_trials(make_subject("s", scalp, ieeg.crop(1)))


@pytest.mark.parametrize("as_raw", [False, True])
def test_files_with_blank_dates_are_aligned_by_their_times(tmp_path, as_raw):
    scalp = write_edf(tmp_path / "a.edf", signals()[0], marks=MARKS)
    start = START + datetime.timedelta(seconds=2)
    files = [scalp, write_edf(tmp_path / "b.edf", signals(start=2)[1], CONTACTS, start=start)]
    files = [patch(patch(file, 168, b"00.00.00"), b"04-MAR-2021", b"X          ") for file in files]
    if as_raw:
        files = [mne.io.read_raw(file, verbose="error") for file in files]
    assert_true_trials(make_subject("s", *files))


def test_biosemis_pause_bit(tmp_path):
    path = write_edf(
        tmp_path / "a.bdf", [*signals()[0], signals()[1][0]], [*SCALP_CHANNELS, "Status"]
    )
    content = bytearray(path.read_bytes())
    count, header = int(content[252:256]), int(content[184:192])
    for field, limit in ((104, b"-8388608"), (112, b"8388607 ")):
        content[256 + count * field + 160 : 256 + count * field + 168] = limit
    records = np.frombuffer(content, np.uint8, offset=header).reshape(30, -1)
    status = records[:, 20 * 600 : 21 * 600]
    status[:] = np.tile([7, 0, 0x10], 200)
    status[[0, 12], 2::3] |= 1
    path.write_bytes(content)
    for recording in (path, mne.io.read_raw(path, verbose="error")):
        assert open_scalp(recording, Data()).spans == ((0, 2400), (2400, 6000))
    events = write_table(tmp_path / "e.csv", ("time",), ("10:00:20",))
    with pytest.raises(InputError, match="pauses at 12 s and does not say for how long"):
        load_pair(path, events=events)

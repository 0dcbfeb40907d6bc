import threading

import pytest

from s2ijax.parallel import in_order


def test_results_come_in_order_and_pieces_are_not_read_far_ahead():
    read = []

    def pieces():
        for piece in range(30):
            read.append(piece)
            yield piece

    for index, result in enumerate(in_order(lambda piece: piece**2, pieces())):
        assert result == index**2 and len(read) <= index + 5
    assert len(read) == 30


def test_a_worker_starts_no_workers_of_its_own():
    def threads(_):
        return {threading.get_ident(), *in_order(lambda _: threading.get_ident(), range(9))}

    for used in in_order(threads, range(3)):
        assert len(used) == 1 and threading.get_ident() not in used


def test_a_worker_s_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_order(lambda piece: 1 / piece, [2, 1, 0, 3]))

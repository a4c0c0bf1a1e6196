"""Work on long arrays is shared among the cores that a run was given."""

import threading

import pytest

from rarecredit.cores import in_threads, limited_to, meanwhile


def threads_used(rows):
    return set(in_threads(lambda _: threading.get_ident(), range(20), rows=rows))


def test_one_core_or_a_short_table_starts_no_thread():
    with limited_to(1):
        assert threads_used(10**6) == {threading.get_ident()}
    with limited_to(2):
        assert threads_used(10) == {threading.get_ident()}


def test_two_cores_work_at_once_and_keep_the_order():
    both = threading.Barrier(2, timeout=30)

    def task(number):
        both.wait()
        return 1 / number

    with limited_to(2):
        assert list(in_threads(task, range(1, 21), rows=10**6)) == [1 / n for n in range(1, 21)]
        with pytest.raises(ZeroDivisionError):
            list(in_threads(task, [1, 0], rows=10**6))


def test_a_spare_core_works_during_the_block_and_leaves_errors_to_the_caller():
    both = threading.Barrier(2, timeout=30)
    with limited_to(2):
        with meanwhile(both.wait, rows=10**6):
            both.wait()
        with meanwhile(lambda: 1 / 0, rows=10**6):
            pass
    done = []
    with limited_to(1), meanwhile(lambda: done.append(1), rows=10**6):
        pass
    assert not done

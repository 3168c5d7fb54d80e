from threading import Event, get_ident

import pytest

from lca_pipeline.lca.blocks import start_workers


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_jobs_within_jobs_end_in_order_on_no_more_threads_than_given(threads):
    used = set()

    def product(pair):
        used.add(get_ident())
        return pair[0] * pair[1]

    with start_workers(threads) as workers:

        def row(first):
            return list(workers.map(product, [(first, second) for second in range(30)]))

        table = list(workers.map(row, range(8)))
    assert table == [[first * second for second in range(30)] for first in range(8)]
    assert len(used) <= threads


def test_a_started_job_runs_before_it_is_waited_for_and_raises_then():
    begun = Event()

    def fail():
        begun.set()
        raise KeyError("from the job")

    with start_workers(2) as workers:
        wait = workers.start(fail)
        assert begun.wait(30)
        with pytest.raises(KeyError, match="from the job"):
            wait()

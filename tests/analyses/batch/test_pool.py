import os
import signal

from bbhtool.analyses.batch.pool import Crash, run_each

PID = "__import__('os').getpid()"


def test_workers_are_reused_and_gone_afterwards():
    pids = {pid for _, pid in run_each(eval, [PID] * 12, jobs=2)}
    assert len(pids) == 2
    assert not any(os.path.exists(f"/proc/{pid}") for pid in pids)  # noqa: PTH110


def test_a_death_costs_only_the_item_in_hand():
    killed, exits = f"__import__('os').kill({PID}, 9)", "__import__('os')._exit(7)"
    results = dict(run_each(eval, ["1 + 1", killed, "2 + 2", exits, "3 + 3"], jobs=2))
    assert results == {
        "1 + 1": 2,
        killed: Crash(-signal.SIGKILL),
        "2 + 2": 4,
        exits: Crash(7),
        "3 + 3": 6,
    }
    assert "memory" in str(results[killed])


def test_each_worker_has_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    probe = "__import__('numpy') and __import__('threadpoolctl').threadpool_info()"
    ((_, libraries),) = run_each(eval, [probe], jobs=1)
    assert {library["num_threads"] for library in libraries} <= {1}
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"

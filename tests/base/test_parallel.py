"""Results are the serial ones on every back end, nested or not."""

import os
import signal
import threading
import time

import pytest
from distributed import Client, LocalCluster
from helpers import panel
from joblib import Parallel, delayed
from numba.core.dispatcher import Dispatcher
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi import FIForecaster, TVFIForecaster
from sktime_tvfi._filter import memory, passes, paths
from sktime_tvfi._marginals import kernels
from sktime_tvfi.evaluation import backtest

Y = panel(300, names="abcdef")
MODELS = {
    "TV-FI": TVFIForecaster(),
    "ARFIMA": FIForecaster(order=(1, 0), variance="garch", mean="gls"),
}


def scores(**options):
    cv = ExpandingWindowSplitter(fh=[1, 3], initial_window=200)
    return backtest(MODELS, Y, cv, refit_every=25, progress=False, **options).scores


@pytest.fixture(scope="module")
def is_serial():
    serial = scores()
    return lambda found: all(found[name].equals(serial[name]) for name in MODELS)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_back_ends(is_serial, backend):
    assert is_serial(scores(backend=backend, backend_params={"n_jobs": 2}))


@pytest.mark.parametrize("inner", ["threading", "loky"])
def test_nesting_inside_joblib(is_serial, inner):
    job = delayed(scores)(backend=inner, backend_params={"n_jobs": 2})
    # One job is enough to nest, and each would start two more processes.
    assert is_serial(*Parallel(n_jobs=2, timeout=300)([job]))


def test_a_cluster_also_when_a_worker_is_killed(is_serial, client):
    options = {"backend": "dask", "backend_params": {"scheduler": client}}
    assert is_serial(scores(**options))
    victim, killed = next(iter(client.run(os.getpid).values())), []

    def progress(dask_scheduler):
        states = [task.state for task in dask_scheduler.tasks.values()]
        return states.count("memory"), states.count("processing")

    def kill_midway():
        for _ in range(5000):
            done, running = client.run_on_scheduler(progress)
            if done >= 4 and running >= 2:
                os.kill(victim, signal.SIGKILL)
                killed.append(victim)
                return
            time.sleep(0.002)

    while any(client.run_on_scheduler(progress)):  # the first run's tasks are released
        time.sleep(0.01)
    killer = threading.Thread(target=kill_midway)
    killer.start()
    found = scores(**options)
    killer.join()
    assert killed
    assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert is_serial(found)


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_panel_fit(backend, request):
    if backend == "dask":
        request.getfixturevalue("client")  # an open client is dask's default scheduler
    params = {"n_jobs": 2} if backend == "loky" else {}
    config = {"backend:parallel": backend, "backend:parallel:params": params}
    head = Y.groupby("site").head(280)
    parallel, serial = TVFIForecaster().set_config(**config).fit(head), TVFIForecaster().fit(head)
    assert (
        parallel.update(Y)
        .predict_interval([1, 3])
        .equals(serial.update(Y).predict_interval([1, 3]))
    )


def test_kernels_release_the_gil_and_start_no_threads():
    found = [
        f
        for module in (memory, passes, paths, kernels)
        for f in vars(module).values()
        if isinstance(f, Dispatcher)
    ]
    assert len(found) > 10
    assert all(f.targetoptions["nogil"] and not f.targetoptions.get("parallel") for f in found)

"""Running jobs on one of sktime's back ends."""

import sys
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, TypeVar

from sktime.utils.parallel import parallelize

from sktime_tvfi._progress import PATIENCE, counted, is_quiet

BACKENDS = ("None", "loky", "multiprocessing", "threading", "joblib", "dask", "ray")
_LEAST_SHARE = 256
Result = TypeVar("Result")


class _Job:
    """A call. It is a plain class, as dask would walk through a tuple or a partial."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call


def _run(job: _Job, meta: dict[str, Any]) -> Any:
    return job.call()


def run_all(
    calls: Sequence[Callable[[], Result]],
    backend: str | None,
    params: dict[str, Any] | None,
    label: str | None,
    delay: float = PATIENCE,
) -> list[Result]:
    """Return each call's result, in order, with a progress bar under `label` after `delay`."""
    if backend in (None, "None"):
        return list(counted((call() for call in calls), label, len(calls), delay))
    jobs, params = list(map(_Job, calls)), params or {}
    if backend in ("loky", "threading"):
        results = parallelize(_run, jobs, {}, backend, params | {"return_as": "generator"})
        return list(counted(results, label, len(jobs), delay))
    if backend == "dask" and (client := _dask_client(params)):
        from distributed import as_completed

        futures = client.map(_run, jobs, meta={}, pure=False)
        for future in counted(as_completed(futures, loop=client.loop), label, len(jobs), delay):
            if future.status == "error":
                future.result()
        return client.gather(futures)
    # The other back ends return all at once, so they are given a share at a time.
    size = max(_LEAST_SHARE, -(-len(jobs) // 10)) if label and not is_quiet() else max(len(jobs), 1)
    shares = (
        parallelize(_run, jobs[i : i + size], {}, backend, params)
        for i in range(0, len(jobs), size)
    )
    return list(counted(chain.from_iterable(shares), label, len(jobs), delay))


def _dask_client(params: dict[str, Any]) -> Any:
    """Return the cluster's client, if dask would use one and is asked for nothing else."""
    scheduler, distributed = params.get("scheduler"), sys.modules.get("distributed")
    if distributed is None or set(params) - {"scheduler"}:
        return None
    if scheduler is not None:
        return scheduler if isinstance(scheduler, distributed.Client) else None
    in_use = getattr(sys.modules["dask"].base.get_scheduler(), "__self__", None)
    return in_use if isinstance(in_use, distributed.Client) else None

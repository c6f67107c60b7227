"""Running jobs on one of sktime's back ends."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from sktime.utils.parallel import parallelize

BACKENDS = ("None", "loky", "multiprocessing", "threading", "joblib", "dask", "ray")
Result = TypeVar("Result")


class _Job:
    """A call. It is a plain class, as dask would walk through a tuple or a partial."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call


def _run(job: _Job, meta: dict[str, Any]) -> Any:
    return job.call()


def run_all(
    calls: Sequence[Callable[[], Result]], backend: str | None, params: dict[str, Any] | None
) -> Iterable[Result]:
    """Return each call's result, in order, and as it comes where the back end tells."""
    if backend in (None, "None"):
        return (call() for call in calls)
    streaming = {"return_as": "generator"} if backend in ("loky", "threading") else {}
    return parallelize(_run, list(map(_Job, calls)), {}, backend, (params or {}) | streaming)

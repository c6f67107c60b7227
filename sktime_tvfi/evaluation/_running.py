"""Running a backtest's blocks on one of sktime's back ends."""

import traceback
from typing import Any, NamedTuple

from sktime.utils.parallel import parallelize
from tqdm.auto import tqdm

from sktime_tvfi._types import Floats
from sktime_tvfi.evaluation._blocks import Block

BACKENDS = ("None", "loky", "multiprocessing", "threading", "joblib", "dask", "ray")


class Run(NamedTuple):
    """A forecaster on a series."""

    name: str | None  # None for them all
    key: tuple[Any, ...]

    @property
    def series(self) -> Any:
        """The series as a user would index it; None if there is only one."""
        return self.key if len(self.key) > 1 else next(iter(self.key), None)

    def __str__(self) -> str:
        series = f"the series {self.series!r}" if self.key else "y"
        return series if self.name is None else f"{self.name!r} on {series}"

    def failure(self, error: Exception, skip: bool) -> str:
        """Describe an error if the run is to be skipped, and else raise it with the run's name."""
        message = "".join(traceback.format_exception_only(error)).strip()
        if skip:
            return message
        kind = next((k for k in (ValueError, TypeError) if isinstance(error, k)), RuntimeError)
        advice = 'With on_error="skip", the other runs are kept.'
        raise kind(f"The backtest of {self} failed. {message} {advice}") from error


class Task:
    """A block of a run. It is a plain class, as dask would walk through a tuple or dataclass."""

    def __init__(self, run: Run, block: Block, skip: bool) -> None:
        self.run, self.block, self.skip = run, block, skip


def _outcome(task: Task, meta: dict[str, Any]) -> Floats | str:
    try:
        return task.block.run()
    except Exception as error:
        return task.run.failure(error, task.skip)


def run_all(
    tasks: list[Task], backend: str, params: dict[str, Any], progress: bool
) -> list[Floats | str]:
    """Return each task's scores or error, in order, counting them off where the back end tells."""
    if backend == "None":
        outcomes = (_outcome(task, {}) for task in tasks)
    else:
        streaming = {"return_as": "generator"} if backend in ("loky", "threading") else {}
        outcomes = parallelize(_outcome, tasks, {}, backend, params | streaming)
    return list(tqdm(outcomes, "backtest", len(tasks), unit="block", disable=not progress))

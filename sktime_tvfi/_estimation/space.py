"""The free parameters as coordinates in a box, and the likelihood over that box."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from sktime_tvfi._filter.memory import build_table, search_basis
from sktime_tvfi._filter.passes import Drive, Sums, first_state, likelihood_sums, run_series
from sktime_tvfi._filter.spec import Parameters, Spec, Value, compile_program, position, unbounded
from sktime_tvfi._marginals.shocks import student_log_constant
from sktime_tvfi._types import Booleans, Floats

Point = dict[str, float]

DYNAMICS = ("d0", "omega", "alpha", "beta")
LARGEST_CORRELATION = 0.999
DF_RANGE = (2.1, 200.0)
LEAST_GARCH_FORGETTING = 1e-4
_LARGEST_ALPHA = 1.0


class Likelihood:
    """The log-likelihood of a standardised series, for many parameter vectors at once.

    Coordinates are chosen so that a box holds only stationary and invertible models, and so that
    a unit step matters about as much anywhere in it.
    """

    def __init__(self, spec: Spec, x: Floats, observed: Booleans, scale: float) -> None:
        self.spec, self.observed, self.scale = spec, observed, scale
        self.count = int(observed.sum())
        self.bounds = spec.d_bounds if spec.moving or spec.d0 is None else (spec.d0, spec.d0)
        self.x, self.basis = x, search_basis(*self.bounds, len(x))
        self.table = self._table()
        # Below these, alpha and 1 - beta are as good as zero over a series of this length.
        self._small_alpha = 0.05 / np.sqrt(len(x))
        self._small_forgetting = 0.1 / len(x)

    def _table(self) -> Floats:
        return build_table(self.x, self.basis)

    def under(self, spec: Spec) -> "Likelihood":
        """Return the likelihood of another model with the same bounds, sharing the table."""
        other = copy(self)
        other.spec = spec
        return other

    @property
    def concentrated(self) -> bool:
        """Whether sigma has a closed form, as when the score depends only on alpha / sigma^k."""
        spec = self.spec
        absorbed = not spec.moving or spec.alpha == 0 or (spec.alpha is None and spec.gamma < 1)
        return spec.sigma is None and absorbed and not (spec.garch or spec.student)

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        """The range of each free coordinate."""
        spec, box = self.spec, {}
        if spec.d0 is None:
            box["d0"] = spec.d_bounds
        if spec.moving and spec.omega is None:
            box["omega"] = (-6.0, 6.0)
        if spec.moving and spec.alpha is None:
            box["alpha"] = (0.0, np.log1p(_LARGEST_ALPHA / self._small_alpha))
        if spec.moving and spec.beta is None:
            box["beta"] = (0.0, np.log1p(1 / self._small_forgetting))
        if spec.sigma is None and not self.concentrated:
            box["sigma"] = (-14.0, 4.0)
        names = [f"ar{lag}" for lag in range(spec.order[0])]
        names += [f"ma{lag}" for lag in range(spec.order[1])]
        names += ["seasonal_ar", "seasonal_ma"] if spec.period else []
        limit = np.arctanh(LARGEST_CORRELATION)
        box |= dict.fromkeys(names, (-limit, limit))
        if spec.garch:
            box |= {
                "garch_forgetting": (np.log(LEAST_GARCH_FORGETTING), 0.0),
                "garch_share": (0.0, 1.0),
            }
        if spec.student:
            box["df"] = (np.log(DF_RANGE[0] - 2), np.log(DF_RANGE[1] - 2))
        return box

    def dynamics(self, point: Mapping[str, Value]) -> dict[str, Value]:
        """Read the parameters that set the path of d."""
        spec = self.spec
        d0, alpha, beta, omega = spec.d0, spec.alpha, spec.beta, spec.omega
        if d0 is None:
            d0 = point["d0"]
        if not spec.moving:
            return {"d0": d0}
        if alpha is None:
            alpha = self._small_alpha * np.expm1(point["alpha"])
        if beta is None:
            beta = np.maximum(1 - self._small_forgetting * np.expm1(point["beta"]), 0.0)
        if omega is None:
            # The coordinate is about the level to which g reverts.
            omega = (1 - beta + self._small_forgetting) * point["omega"]
        return {"d0": d0, "omega": omega, "alpha": alpha, "beta": beta}

    def _decode(self, point: Mapping[str, Value]) -> Parameters:
        """Read coordinates. A concentrated likelihood keeps `sigma` as a fixed reference."""
        spec = self.spec
        values: dict[str, Value] = self.dynamics(point) | {
            "sigma": np.exp(point["sigma"]) if spec.sigma is None else spec.sigma / self.scale,
            "ar": _stationary([point[f"ar{lag}"] for lag in range(spec.order[0])], 1.0),
            "ma": _stationary([point[f"ma{lag}"] for lag in range(spec.order[1])], -1.0),
        }
        if spec.period:
            values |= {name: np.tanh(point[name]) for name in ("seasonal_ar", "seasonal_ma")}
        if spec.garch:
            persistence, share = -np.expm1(point["garch_forgetting"]), point["garch_share"] ** 2
            values |= {"garch_alpha": persistence * share, "garch_beta": persistence * (1 - share)}
        if spec.student:
            values["df"] = 2 + np.exp(point["df"])
        return Parameters(**values)

    def constant_d(self, point: Point) -> Point:
        """Set the dynamics that come closest to holding d at its starting value."""
        spec = self.spec
        held = point | {"alpha": 0.0, "beta": 0.0, "omega": 0.0}
        if spec.omega is None and spec.beta is not None:
            forgetting = 1 - spec.beta
            g = unbounded(position(self._decode(held).d0, spec.d_bounds))
            held["omega"] = float(g * forgetting / (forgetting + self._small_forgetting))
        return held

    def _sums(self, parameters: Parameters, count: int) -> Sums:
        program = compile_program(self.spec, parameters, self.bounds, count)
        return likelihood_sums(self.table, self.observed, program)

    def over(self, point: Point, names: list[str], rows: Floats) -> Floats:
        """Return the log-likelihood with the named coordinates set to each row."""
        return self.of(self._decode(point | dict(zip(names, rows.T, strict=True))), len(rows))

    def of(self, parameters: Parameters, count: int) -> Floats:
        """Return the log-likelihood of each of `count` parameter vectors."""
        sums = self._sums(parameters, count)
        squares, log_variances = sums.squares, sums.log_variances
        n, df = self.count, parameters.df
        if not self.spec.garch:
            log_variances = 2 * n * np.log(parameters.sigma)
        if self.spec.student:
            loglik = n * student_log_constant(df) - (df + 1) / 2 * sums.log_tails
        elif self.concentrated:
            loglik = -n / 2 * (np.log(2 * np.pi * np.maximum(squares / n, 1e-24)) + 1)
        else:
            loglik = -(squares + n * np.log(2 * np.pi)) / 2
        loglik = loglik - log_variances / 2
        return np.where(np.isfinite(loglik), loglik, -1e300)

    def at(self, point: Point) -> float:
        """Return the log-likelihood at one point."""
        return float(self.of(self._decode(point), 1)[0])

    def shock_size(self, point: Point) -> float:
        """Return the root mean square of the standardised errors."""
        return max(
            float(np.sqrt(self._sums(self._decode(point), 1).squares[0] / self.count)), 1e-12
        )

    def parameters(self, point: Point) -> Parameters:
        """Return the parameters at a point as plain floats, with sigma solved for."""
        p = self._decode(point)
        if self.concentrated:
            factor = self.shock_size(point)
            p = replace(
                p, sigma=p.sigma * factor, alpha=p.alpha * factor ** (2 - 2 * self.spec.gamma)
            )
        plain: dict[str, Value] = {
            name: tuple(map(float, value)) if isinstance(value, tuple) else float(value)
            for name, value in vars(p).items()
        }
        return replace(p, **plain)


class DirectLikelihood(Likelihood):
    """The same with no table, so that each parameter vector fills the gaps in x for itself."""

    def _table(self) -> Floats:
        return np.empty(0)

    def _sums(self, parameters: Parameters, count: int) -> Sums:
        sums = Sums(*np.zeros((len(Sums._fields), count)))
        program = compile_program(self.spec, parameters, self.bounds, count)
        drive = Drive(x=self.x, shocks=np.empty(0), forced_r=np.empty(0))
        for i, df in enumerate(np.broadcast_to(parameters.df, count)):
            one = program._replace(
                packed=program.packed[i : i + 1], coefficients=program.coefficients[i : i + 1]
            )
            record = run_series(drive, 0, first_state(self.basis, one), self.basis, one)
            h = record.h[self.observed]
            with np.errstate(all="ignore"):
                squares = (self.x - record.predictions)[self.observed] ** 2 / h
                sums.squares[i], sums.log_variances[i] = squares.sum(), np.log(h).sum()
                sums.log_tails[i] = np.log1p(squares / (df - 2)).sum()
        return sums


def _stationary(coordinates: list[Value], sign: float) -> tuple[Value, ...]:
    """Turn partial autocorrelations into lag coefficients, by the Durbin-Levinson recursion."""
    coefficients: list[Value] = []
    for partial in map(np.tanh, coordinates):
        pairs = zip(coefficients, reversed(coefficients), strict=True)
        coefficients = [*(c - partial * mirrored for c, mirrored in pairs), partial]
    return tuple(sign * c for c in coefficients)

"""The likelihoods written straight from their definitions, sharing no code with the package."""

import numpy as np


class BruteForce:
    """The parameters are the five coefficients of z1 + z2, then the logs of the finite jumps."""

    def __init__(self, data, likelihood, tail_start=None):
        self.likelihood = likelihood
        self.entry, self.exit = data["entry"].to_numpy(), data["exit"].to_numpy()
        self.event = (data["event"] == 1).to_numpy() & (self.exit < 20)
        self.tail = self.event & (self.exit > (tail_start or np.inf))
        self.z = data[["z1", "z2"]].to_numpy(dtype=float)
        self.times = np.unique(self.exit[self.event & ~self.tail])
        self.last_is_infinite = likelihood == "grouped" and not self.tail.any()

    def at(self, results):
        hazard = results.baseline()["cumulative_hazard"].to_numpy()
        return np.append(results.params, np.log(np.diff(hazard[np.isfinite(hazard)], prepend=0)))

    def pieces(self, theta, z, drift=0.0):
        """p, each subject's hazard at each time, and her survival before and after each."""
        p = 1 / (1 + np.exp(-theta[0] - z @ theta[1:3]))
        hazard = np.outer(np.exp(z @ theta[3:5]), np.exp(theta[5:])) * np.exp(drift)
        survival = np.exp(-np.column_stack([0 * p, hazard]).cumsum(axis=1))
        if self.last_is_infinite:
            survival = np.column_stack([survival, 0 * p])
        return p, hazard, survival

    def by_subject(self, theta, drift=0.0):
        p, hazard, survival = self.pieces(theta, self.z, drift)
        rows = np.arange(len(p))
        left = (self.times <= self.exit[:, None]).sum(axis=1)
        entered = self.times <= self.entry[:, None]
        if self.likelihood == "grouped":
            density = survival[:, :-1] - survival[:, 1:]
        else:
            density = hazard * survival[:, 1:]
        if self.likelihood == "ghost":
            failed = (density * entered).sum(axis=1)
        else:
            failed = 1 - survival[rows, entered.sum(axis=1)]
        numerator = np.select(
            [self.exit >= 20, self.tail, self.event],
            [1 - p, p * survival[:, -1], p * density[rows, left - 1]],
            1 - p + p * survival[rows, left],
        )
        return np.log(numerator / (1 - p * failed))

    def total(self, theta):
        return self.by_subject(theta).sum()

    def survival(self, theta, z, time):
        p, _, survival = self.pieces(theta, z)
        passed = (self.times <= np.broadcast_to(time, len(p))[:, None]).sum(axis=1)
        return 1 - p + p * survival[np.arange(len(p)), passed] * (np.asarray(time) < 20)


def jacobian(function, x):
    """Complex-step derivatives, exact to rounding; the last axis is the parameter."""
    return np.stack([np.imag(function(x + 1e-30j * e)) / 1e-30 for e in np.eye(len(x))], axis=-1)


def hessian(function, x, step=1e-5):
    rows = [jacobian(function, x + e) - jacobian(function, x - e) for e in step * np.eye(len(x))]
    return np.array(rows) / (2 * step)


class ProductOverTime:
    """The grouped likelihood of each subject, as a product of her chances at each jump time.

    ``data`` may have several rows for an ``id``, and windows that start at ``after``. The
    parameters are those of `BruteForce`, and the last of ``times`` has an infinite jump.
    """

    def __init__(self, data, times):
        self.data, self.times = data.assign(exit=data["exit"].fillna(np.inf)), np.asarray(times)
        self.subject = np.unique(data["id"], return_inverse=True)[1]

    def by_subject(self, theta):
        data, z = self.data, self.data[["z1", "z2"]].to_numpy(dtype=float)
        p = 1 / (1 + np.exp(-theta[0] - z @ theta[1:3]))[:, None]
        survival = np.exp(-np.outer(np.exp(z @ theta[3:5]), np.exp(theta[5:]).cumsum()))
        event_free = 1 - p + p * np.column_stack([1 + 0 * p, survival, 0 * p])
        passes = event_free[:, 1:] / event_free[:, :-1]

        entry, exit = data[["entry"]].to_numpy(), data[["exit"]].to_numpy()
        at_risk = (entry < self.times) & (self.times <= exit)
        after = data[["after"]].to_numpy() if "after" in data else np.nan
        window = at_risk & np.where(np.isnan(after), self.times == exit, self.times > after)
        window &= data[["event"]].to_numpy() == 1
        chance = np.where(at_risk & ~window, passes, 1).prod(axis=1)
        chance *= np.where(window.any(axis=1), 1 - np.where(window, passes, 1).prod(axis=1), 1)
        return np.log(chance) @ np.eye(self.subject.max() + 1)[self.subject]

    def total(self, theta):
        return self.by_subject(theta).sum()

    at = BruteForce.at

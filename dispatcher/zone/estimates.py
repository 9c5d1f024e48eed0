"""Small online estimates. A quantity is a sum of parts, such as the pool's and one restaurant's.

Each part has a mean and a variance. An observation's surprise is shared out in proportion to the variances, as a
Kalman filter does, so a part with little data stays near zero and the others stand in for it. A surprise is capped, so
that one absurd report moves little.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

from msgspec import Struct

# In standard deviations.
_MOST_SURPRISE = 2
_NOISE_MEMORY = 0.97
_NORMAL = NormalDist()


class Prior(NamedTuple):
    """A part is this far from zero as a rule, and what is known of it gets stale over `memory_s`."""

    deviation: float
    memory_s: float
    # Like the weather, it then returns to zero. Any other part stays as it was, only less certain.
    passes: bool = False


class Estimate(Struct, frozen=True, array_like=True, gc=False):
    mean: float
    variance: float
    at: int


class Part(NamedTuple):
    """One estimate, kept in `table` under `name`. The quantity grows by `weight` for each unit of it."""

    table: dict[str, Estimate]
    name: str
    prior: Prior
    weight: float = 1.0

    def at(self, now: int) -> Estimate:
        known, prior_variance = self.table.get(self.name), self.prior.deviation**2
        if known is None:
            return Estimate(0.0, prior_variance, now)
        kept = math.exp(min(0, known.at - now) / self.prior.memory_s)
        mean = known.mean * kept if self.prior.passes else known.mean
        return Estimate(mean, prior_variance + (known.variance - prior_variance) * kept**2, now)


def total(parts: Sequence[Part], now: int) -> float:
    mean = 0.0
    for part in parts:
        if known := part.table.get(part.name):
            mean += (part.at(now) if part.prior.passes else known).mean * part.weight
    return mean


def observe(parts: Sequence[Part], surprise: float, noise: float, now: int, *, is_exact: bool = True) -> float:
    """Takes in a value that lies `surprise` above the expected one, or with no `is_exact`, at most that far.

    `noise` is the variance that no part explains. Returns it as this observation leaves it.
    """
    estimates = [(part, part.at(now)) for part in parts]
    variance = sum([known.variance * part.weight**2 for part, known in estimates]) + noise
    z = max(-_MOST_SURPRISE, min(_MOST_SURPRISE, surprise / math.sqrt(variance)))
    spread, certainty = z * z, 1.0
    if not is_exact:
        # The mean and the variance of a normal value below a bound. A far bound says nothing.
        ratio = _NORMAL.pdf(z) / _NORMAL.cdf(z)
        z, spread, certainty = -ratio, 1 - z * ratio, ratio * (z + ratio)
    for part, known in estimates:
        gain = known.variance * part.weight / variance
        mean = known.mean + gain * z * math.sqrt(variance)
        part.table[part.name] = Estimate(_tidy(mean), _tidy(known.variance * (1 - gain * part.weight * certainty)), now)
    return _tidy(noise * (1 + (1 - _NOISE_MEMORY) * (spread - 1)))


def _tidy(value: float) -> float:
    """Short in the changelog, and the same where two machines round the last bit differently."""
    return float(f"{value:.5g}")

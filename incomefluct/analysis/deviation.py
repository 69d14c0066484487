"""The one-step check: given a policy's own value, does any other feasible choice do better?

    gain(x, z) = max over x' of [R(x, x', z) + W(x', z)] - [R + W at the policy's own choice]

A policy is the best one just when no gain is positive. Euler errors see only first-order
conditions, and so miss a local peak, a wrong corner and a wrong last period. This check needs no
smoothness and no concavity. The gain is stated as a share of one period's consumption.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from incomefluct.analysis.euler_errors import EulerErrors, points_between
from incomefluct.analysis.sampling import Sampler
from incomefluct.approximation.curves import cell_edges
from incomefluct.approximation.grids import resampled, spread, subdivided
from incomefluct.approximation.hermite import ROUNDING, Hermite
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.bellman import continuation_value, no_continuation, value_of_following
from incomefluct.core.euler import envelope
from incomefluct.core.marginal_value import expected_marginal_value
from incomefluct.core.policy import VALUE_SLOPES
from incomefluct.core.units import choice_unit, value_unit
from incomefluct.models.period import Period

# With slopes, so many nodes give a smooth policy's value to about this share of consumption.
_VALUE_NODES, _VALUE_TOLERANCE = 120, 1e-7
# A cubic cannot follow a slope that falls by more than this factor over a cell. Such a cell is cut
# into at most so many parts.
_STEEP, _MOST_PARTS = 1.3, 12
_GRADED_CELLS, _GRADED_NODES = 10, 150  # which come within a millionth of those cells of their end
_CHECKED_GAIN = 1e-6  # above which a gain is checked against what concavity allows
# A brief check of a life tests so many periods, and a thorough one tries at most so many choices.
_BRIEF_PERIODS, _MOST_TRIALS = 5, 1_000_000
_FLAT, _SAME_NODE = 1e-9, 1e-9  # relative: the least fall in a slope, and the least gap in nodes
_ROUNDINGS = 10  # times a value's rounding error is taken off a gain, so that noise is no gain
# Choices are tried up to so many times the saving that would leave nothing to consume. A policy
# that chooses nodes is also tried at these offsets from its own.
_BUDGETS, _BESIDE = 3, np.arange(-3, 4)
_LONG_CHAIN = 200  # states, past which solving for the value would take as long as the policy did
_NEARBY = np.outer([-1, 1], np.geomspace(1e-4, 0.3, 8)).ravel()  # changes, as shares of consumption
_GAUSS_LEGENDRE = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


class Sample(NamedTuple):
    """How many states and shocks are tested in a period, and how many choices are tried at each."""

    states: int
    shocks: int
    choices: int


_BRIEF, _THOROUGH = Sample(16, 3, 16), Sample(150, 9, 150)


class Deviation(NamedTuple):
    """The largest gain from one different choice, and where it is."""

    gain: float
    distant_gain: float  # the largest that is more than a concave problem's Euler error implies
    state: float
    shock_index: int
    period: int | None
    next_state: float
    better_next_state: float

    def report(self) -> dict[str, Any]:
        """Returns the report's `deviation`."""
        return {"max_gain": self.gain} | dict(zip(self._fields[2:], self[2:], strict=True))

    def describe(self, policy: Policy) -> str:
        """Returns the finding in words, with the model's name for the state."""
        state = policy.model.declaration.state
        when = "" if self.period is None else f" in period {self.period}"
        return (
            f"at {state} = {self.state:.6g} and shock index {self.shock_index}{when}, choosing "
            f"{self.better_next_state:.6g} in place of {self.next_state:.6g} would gain "
            f"{self.gain:.2g} of a period's consumption"
        )


@np.errstate(all="ignore")
def one_step_check(problems: Sequence[Problem], sampler: Sampler, errors: EulerErrors) -> Deviation:
    """Returns the largest gain at a sample of states, which is small if the problem is concave."""
    policies, is_life, periods = sampler.policies, sampler.is_life, np.arange(len(problems))
    thorough = policies[0].is_searched or not errors.concave.all()
    tested = periods if thorough else {*spread(periods[:-1], _BRIEF_PERIODS - 1), periods[-1]}
    values = _continuation_values(problems, policies, is_life)
    if is_life and not thorough and _follows_from_slopes(sampler):
        # The gain then grows with the Euler error, and the last period has no Euler equation.
        worst_period = np.nan_to_num(errors.error).max(axis=(1, 2)).argmax()
        tested = {int(worst_period), len(problems) - 1}
        values = ((t, _integrated_slopes(problems, policies, t)) for t in sorted(tested))
    sample = _THOROUGH if thorough else _BRIEF
    affordable = _MOST_TRIALS // (len(tested) * sample.shocks * sample.choices)
    sample = sample._replace(states=min(sample.states, max(affordable, _BRIEF.states)))
    tomorrows = [*policies[1:], None] if is_life else policies
    found = []
    for t, W in values:
        if t in tested:
            best = _best_deviation(problems[t], policies[t], tomorrows[t], W, sample)
            found.append(best._replace(period=t) if is_life else best)
    worst = max(found, key=lambda each: each.gain)
    return worst._replace(distant_gain=max(each.distant_gain for each in found))


def _continuation_values(
    problems: Sequence[Problem], policies: Sequence[Policy], is_life: bool
) -> Iterator[tuple[int, Hermite]]:
    """Yields each period, from the last, with the W that following the policies gives it."""
    if not is_life:
        yield 0, continuation_value(problems[0], _stationary_value(problems[0], policies[0]))
        return
    W = no_continuation(problems[-1])
    for t in range(len(problems) - 1, -1, -1):
        yield t, W
        if t:
            tomorrow = policies[t + 1] if t + 1 < len(policies) else None
            V = _life_value(problems[t], policies[t], tomorrow, W)
            W = continuation_value(problems[t - 1], V)


def _follows_from_slopes(sampler: Sampler) -> bool:
    """Returns whether the envelope theorem gives the value, as the equations prove concavity."""
    return sampler.table.model.structure.proves_concavity and not sampler.policies[0].chooses_nodes


def _integrated_slopes(problems: Sequence[Problem], policies: Sequence[Policy], t: int) -> Hermite:
    """Returns period t's W but for a constant, from the slopes of the next period's value."""
    if t == len(problems) - 1:
        return no_continuation(problems[t])
    x, at, slopes = _along_policy(policies[t + 1])
    V = Hermite(x, np.where(_reward(at) > -np.inf, _integral(x, slopes), -np.inf), slopes)
    return continuation_value(problems[t], V)


def _stationary_value(problem: Problem, policy: Policy) -> Hermite:
    """Returns the value of following the policy for ever, with its slopes."""
    if known := _value_on_nodes(policy):
        return known
    x, at, slopes = _along_policy(policy)
    reward, x_next = _within_nodes(problem, policy, at, x)
    start = policy.arrays["value"] if policy.is_searched else _integral(x, slopes)
    V = Hermite(x, np.where(reward > -np.inf, start, -np.inf), slopes)
    if policy.model.structure.proves_concavity and len(slopes) > _LONG_CHAIN:
        return V  # only its differences matter, and the envelope theorem gives those
    unit = value_unit(policy.model, x, policy.domain.shocks, at)
    return value_of_following(problem, reward, x_next, V, unit, _VALUE_TOLERANCE)


def _life_value(problem: Problem, policy: Policy, tomorrow: Policy | None, W: Hermite) -> Hermite:
    """Returns the value of following the policy for one period, after which W follows."""
    if known := _value_on_nodes(policy):
        return known
    x, at, slopes = _along_policy(policy)
    if tomorrow is None:
        return Hermite(x, _reward(at), slopes)
    reward, x_next = _within_nodes(problem, tomorrow, at, W.nodes)
    return Hermite(x, reward + W.at(x_next)[0], slopes)


def _value_on_nodes(policy: Policy) -> Hermite | None:
    """Returns the value that discrete value iteration found, which needs no interpolation."""
    if not policy.chooses_nodes:
        return None
    values = np.ascontiguousarray(policy.arrays["value"])
    return Hermite(policy.domain.space.nodes, values, np.full(values.shape, np.nan))


def _along_policy(policy: Policy) -> tuple[Floats, Period, Floats]:
    """Returns nodes for the policy's value, what it chooses there, and the value's slopes."""
    model, z, x = policy.model, policy.domain.shocks, policy.domain.space.nodes
    if policy.is_searched:
        return x, model.affordable(x, policy.desired, z), policy.arrays[VALUE_SLOPES]
    edges = cell_edges(policy.domain.space)
    x = resampled(edges, _VALUE_NODES)
    V = envelope(model, x, policy.desired_at(x), z, repair=True)
    if len(finer := _resolving(x, V.value)) > len(x):
        x = finer
        V = envelope(model, x, policy.desired_at(x), z, repair=True)
    return x, V.period, np.ascontiguousarray(V.value)


def _resolving(x: Floats, slopes: Floats) -> Floats:
    """Returns the nodes, with more wherever the value's slope falls too fast for a cubic."""
    falls = np.where(slopes[:, 1:] > 0, np.log(slopes[:, :-1] / slopes[:, 1:]), 0.0)
    parts = np.ceil(np.fmax.reduce(falls, initial=_FLAT) / np.log(_STEEP))
    if parts.max() == 1:
        return x
    if parts[0] > 2 * parts[_GRADED_CELLS] or np.isnan(slopes[:, 0]).any():
        # Little or nothing is left to consume at the first node, so nodes close in on it.
        gaps = (x[_GRADED_CELLS] - x[0]) * (1 + 1 / _GRADED_CELLS) ** np.arange(-_GRADED_NODES, 0.0)
        graded = x[0] + np.append(0, gaps[gaps > _SAME_NODE * abs(x[0])])
        x = np.append(graded, x[_GRADED_CELLS:])
        parts = np.append(np.full(len(graded), parts[_GRADED_CELLS]), parts[_GRADED_CELLS:])
    return subdivided(x, np.minimum(parts, _MOST_PARTS).astype(int))


def _within_nodes(
    problem: Problem, tomorrow: Policy, at: Period, nodes: Floats
) -> tuple[Floats, Floats]:
    """Returns rewards and choices, with each choice past the nodes moved to the nearest end.

    Its reward then includes W from that end to the choice, which is the integral of W's slope.
    """
    reward, x_next = _reward(at), np.clip(np.nan_to_num(at.next_state), nodes[0], nodes[-1])
    if (leaving := (np.abs(at.next_state - x_next) > 0).any(axis=0)).any():
        (shares, weights), end = _GAUSS_LEGENDRE, x_next[:, leaving]
        beyond = at.next_state[:, leaving] - end
        points = (end[..., None] + beyond[..., None] * shares).reshape(len(end), -1)
        slopes = expected_marginal_value(tomorrow, problem.expectation, points)
        mean_slope = slopes.reshape(*end.shape, -1) @ weights
        reward[:, leaving] += np.nan_to_num(beyond * mean_slope, posinf=0.0, neginf=0.0)
    return reward, x_next


def _reward(at: Period) -> Floats:
    """Returns the period's return, which is -∞ where the choice is not feasible."""
    return np.where(np.isnan(at.utility), -np.inf, at.utility)


def _integral(x: Floats, slopes: Floats) -> Floats:
    """Returns a function with these slopes, zero at the last node: a start for the value."""
    left, right, values = slopes[:, :-1], slopes[:, 1:], np.zeros(slopes.shape)
    # A marginal value is nearly a power, whose mean lies between its ends' two means.
    geometric = np.where(
        left * right > 0, np.sign(left) * np.sqrt(left * right), (left + right) / 2
    )
    rises = np.diff(x) * ((left + right) / 2 + 2 * geometric) / 3
    np.cumsum(np.where(np.isfinite(rises), -rises, 0.0)[:, ::-1], axis=1, out=values[:, -2::-1])
    return values


def _best_deviation(
    problem: Problem, policy: Policy, tomorrow: Policy | None, W: Hermite, sample: Sample
) -> Deviation:
    """Returns the largest gain in one period, whose continuation value is W."""
    model, space = policy.model, problem.domain.space
    rows = spread(np.arange(problem.domain.shape[0]), sample.shocks)
    z, W = policy.domain.shocks[rows], Hermite(W.nodes, W.values[rows], W.slopes[rows])
    x = space.nodes if policy.chooses_nodes else points_between(space, sample.states)
    x = np.clip(spread(x, sample.states), *(policy.region or (-np.inf, np.inf)))
    own = model.affordable(x, policy.desired_at(x)[rows], z)
    own_W, W_slope, _ = W.at(own.next_state)

    others = _other_choices(policy, x, z, own, W.nodes, sample.choices)
    reward = _reward(model.period(x[:, None], others, z[:, None], bounded=False))
    other_W = W.at(others.reshape(len(rows), -1))[0].reshape(others.shape)
    value = reward + other_W - _ROUNDINGS * ROUNDING * (np.abs(reward) + np.abs(other_W))
    # A choice that leaves the nodes has no known value, so it cannot be judged.
    is_judged = (W.nodes[0] <= own.next_state) & (own.next_state <= W.nodes[-1])
    unit = np.where(is_judged & (own_W > -np.inf), value_unit(model, x, z, own), np.inf)
    gain = (value - (_reward(own) + own_W)[..., None]) / unit[..., None]
    gain = np.where((gain > 0) & (others >= own.lower[..., None]), gain, 0.0)
    # In a concave problem, no choice gains more than the slope at the policy's own choice implies.
    if is_bounded := tomorrow and model.structure.proves_concavity and gain.max() > _CHECKED_GAIN:
        W_slope = expected_marginal_value(tomorrow, problem.expectation.rows(rows), own.next_state)
    own_slope = (W_slope - own.marginal_cost) / unit
    concave_limit = np.maximum(own_slope[..., None] * (others - own.next_state[..., None]), 0)
    if is_bounded and not policy.chooses_nodes:  # under extreme risk aversion, values lose digits
        gain = np.fmin(gain, concave_limit)
    distant_gain = np.fmax.reduce(gain - concave_limit, axis=None, initial=0.0)

    j, i, k = np.unravel_index(gain.argmax(), gain.shape)
    better = others[j, i, k] if gain[j, i, k] else own.next_state[j, i]
    place = float(x[i]), int(rows[j]), None, float(own.next_state[j, i]), float(better)
    return Deviation(float(gain[j, i, k]), float(distant_gain), *place)


def _other_choices(
    policy: Policy, x: Floats, z: Floats, own: Period, nodes: Floats, count: int
) -> Floats:
    """Returns choices (m, p, k) to try: a spread of the nodes, some near the own, and the corners.

    The spread stops well past where the budget runs out.
    """
    y, numbers = own.next_state[..., None], np.arange(len(nodes))
    unit = choice_unit(policy.model, x, own, np.interp(x, nodes[1:], np.diff(nodes)))
    budget = np.maximum(unit, -own.consumption / own.consumption_next)
    most = np.where(own.consumption_next < 0, own.next_state + _BUDGETS * budget, np.inf)
    first, last = (np.interp(end, nodes, numbers)[..., None] for end in (own.lower, most))
    places = first + (last - first) * np.linspace(0, 1, count)
    if policy.chooses_nodes:
        beside = np.interp(y, nodes, numbers) + _BESIDE
        places = np.nan_to_num(np.concatenate([np.ceil(places), np.rint(beside)], axis=-1))
        return nodes[np.clip(places, 0, len(nodes) - 1).astype(int)]
    choices = [np.interp(places, numbers, nodes), y + unit[..., None] * _NEARBY]
    if policy.model.allows_zero_consumption:
        choices.append(policy.model.affordable(x[:, None], nodes[[0, -1]], z[:, None]).next_state)
    return np.clip(np.concatenate(choices, axis=-1), nodes[0], nodes[-1])

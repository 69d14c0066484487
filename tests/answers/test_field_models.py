"""Models from other fields, with default settings, against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest

import incomefluct
from tests.answers import field_models as m
from tests.answers.field_models import Case
from tests.brute_force import TOLERANCE


def two(size):
    """Return a chain with a short bad state and a long good one."""
    return {"values": [-size, size / 2], "transition": [[0.6, 0.4], [0.15, 0.85]]}


def three(size):
    """Return a persistent chain of three states."""
    transition = [[0.7, 0.25, 0.05], [0.15, 0.7, 0.15], [0.05, 0.25, 0.7]]
    return {"values": [-size, 0, size], "transition": transition}


def ar1(sd):
    """Return a process whose chain the package makes."""
    return {"rho": 0.8, "sigma_unconditional": sd, "states": 5}


# Each closed form returns the next state. It takes the parameters, the state, the shocks as a
# column, their transition matrix, and the number of periods after this one, which may be infinite.


def constant_escapement(p, s, z, P, left):
    escapement = (1 - (1 / p.beta - 1) / (p.growth * P @ np.exp(z))) / 2
    return np.minimum(escapement, s + np.exp(z) * p.growth * s * (1 - s))


def constant_share(p, s, z, P, left):
    """Return what is left of a cake. With shocks this holds only for log utility."""
    saved = (p.beta * p.keep ** (1 - p.gamma)) ** (1 / p.gamma)
    return (1 - (1 - saved) / (1 - saved ** (left + 1))) * p.keep * np.exp(z) * s


def marginal_q(p, k, z, P, left):
    q = np.zeros_like(z)
    for _ in range(int(min(left, 500))):
        q = p.beta * P @ (p.profit * np.exp(z) + (1 - p.delta) * q)
    return (1 - p.delta) * k + (q - 1) / p.phi


def brock_mirman(p, k, z, P, left):
    saved = p.alpha * p.beta
    return (1 - (1 - saved) / (1 - saved ** (left + 1))) * np.exp(z) * k**p.alpha


def all_or_nothing(p, a, z, P, left):
    return ((1 + p.r) * a + np.exp(z)) * (left > 0 and p.beta * (1 + p.r) > 1)


def permanent_income(p, a, z, P, left):
    return a + 0 * z


def partial_adjustment(p, stock, z, P, left):
    steady = p.target - (1 - p.beta) * p.cost / p.holding
    root = np.roots([p.beta, -(1 + p.beta + p.holding / p.cost), 1]).min()
    return steady + root * (stock - steady) + 0 * z


def constant_emissions(p, stock, z, P, left):
    emissions = (1 - p.beta * (1 - p.outflow)) / (p.beta * p.damage)
    return (1 - p.outflow) * stock + emissions + 0 * z


CLOSED_FORMS = {
    "fishery at a fixed price": (Case(m.Fishery), constant_escapement),
    "fishery with good and bad years": (
        Case(m.Fishery, {"growth": 0.9, "beta": 0.92}, two(0.3), unit=1e6),
        constant_escapement,
    ),
    "cake that spoils": (Case(m.Reserve, {"keep": 0.97, "beta": 0.9}), constant_share),
    "cake with random spoilage": (
        Case(m.Reserve, {"keep": 0.95, "gamma": 1}, two(0.04)),
        constant_share,
    ),
    "rations for a voyage": (Case(m.Reserve, {"gamma": 0.5}, horizon=7), constant_share),
    "marginal q": (Case(m.Tobin, unit=1e-3), marginal_q),
    "marginal q with random profit": (Case(m.Tobin, shock=three(0.08)), marginal_q),
    "firm that winds down at a cost": (Case(m.Tobin, horizon=4), marginal_q),
    "growth with full depreciation": (Case(m.Growth, {"delta": 1}, ar1(0.05)), brock_mirman),
    "growth with a known end": (Case(m.Growth, {"delta": 1}, two(0.1), 5), brock_mirman),
    "patient risk-neutral life": (
        Case(m.Quadratic, {"satiety": 0, "r": 0.08}, two(0.4), 5),
        all_or_nothing,
    ),
    "impatient risk-neutral household": (
        Case(m.Quadratic, {"satiety": 0}, three(0.4)),
        all_or_nothing,
    ),
    "permanent income": (
        Case(m.Quadratic, {"beta": 0.8, "r": 0.25, "satiety": 0.02}),
        permanent_income,
    ),
    "production smoothing": (Case(m.Inventory), partial_adjustment),
    "pollution with linear damage": (
        Case(m.Lake, {"recycling": 0, "power": 1, "outflow": 0.2, "damage": 1.3}),
        constant_emissions,
    ),
}

AGEING = {"delta": [0.2, 0.22, 0.25, 0.3, 0.4, 0.5], "beta": [0.96, 0.95, 0.92, 0.85, 0.7, 0]}
BRUTE_FORCE = {
    "fishery facing a demand curve": Case(m.Fishery, {"slope": 0.6}, three(0.3)),
    "fishing licence that expires": Case(m.Fishery, horizon=5, unit=1e-3),
    "mine": Case(m.Mine, {"cost": 2, "beta": 0.93}, unit=1e6),
    "mine that waits for a good price": Case(m.Mine, shock=two(0.3)),
    "mining lease": Case(m.Mine, {"cost": 1.5}, horizon=6),
    "oil with a backstop": Case(m.Reserve, {"substitute": 0.3}),
    "shallow lake": Case(m.Lake, {"outflow": 0.52, "damage": 0.7}),
    "shallow lake with random outflow": Case(
        m.Lake, {"outflow": 0.51, "damage": 0.8}, two(0.02), unit=1e-3
    ),
    "firm that hires and issues no shares": Case(m.Firm, {"phi": 0.2}),
    "firm that hires under risk": Case(m.Firm, {"phi": 2}, ar1(0.05), unit=1e6),
    "plant with a resale discount": Case(m.Plant, {"resale": 0.9}, three(0.3)),
    "plant that is sold at the end": Case(m.Plant, horizon=5),
    "inventory that runs out": Case(m.Inventory, {"target": 0.4, "holding": 0.2}, three(0.4)),
    "inventory for a season": Case(m.Inventory, {"holding": 1.5}, horizon=4),
    "artisan who goes without": Case(m.Artisan),
    "artisan under risk": Case(m.Artisan, {"chi": 4}, two(0.15), unit=1e-3),
    "growth with a cost of change to the end": Case(m.Growth, {"phi": 1.5}, two(0.05), 6),
    "plan with a capital target": Case(m.Growth, {"floor": [0] * 7 + [3.5], "gamma": 2}, horizon=8),
    "growth with a floor that binds": Case(m.Growth, {"floor": 3}, three(0.2)),
    "poverty trap": Case(m.BigPush, {"beta": 0.88, "threshold": 2.4}),
    "poverty trap with lucky escapes": Case(
        m.BigPush, {"beta": 0.9, "gamma": 2}, two(0.08), unit=1e6
    ),
    "health that cannot be sold": Case(m.Health, shock=two(0.5)),
    "health in old age": Case(m.Health, AGEING, horizon=6),
    "subsistence": Case(m.Subsistence, {"need": 0.5}, two(0.5)),
    "subsistence with a minimum balance": Case(
        m.Subsistence, {"floor": 1.5, "gamma": 1}, three(0.4), unit=1e6
    ),
    "mortal life with a minimum balance": Case(
        m.Subsistence, {"floor": 0.5, "need": 0, "beta": [0.95, 0.9, 0.7, 0.4, 0]}, two(0.4), 5
    ),
    "constant absolute risk aversion": Case(m.Cara, shock=ar1(0.2)),
    "cara life in which nothing may be consumed": Case(
        m.Cara, {"aversion": 0.25, "r": 0.2}, horizon=6
    ),
    "quadratic utility": Case(m.Quadratic, {"satiety": 0.15, "r": 0.045}, three(0.5)),
    "wealth as status": Case(m.Bequest, {"theta": 0.4}, two(0.5), unit=1e-3),
    "bequest as a luxury": Case(
        m.Bequest, {"theta": [0, 0, 0, 0, 4], "shift": 4}, three(0.3), horizon=5
    ),
    "warm glow": Case(m.Bequest, {"theta": [0.1, 0.1, 2], "gamma": 1}, horizon=3),
    "overdraft": Case(m.Overdraft, shock=two(0.5)),
    "overdraft repaid without risk": Case(m.Overdraft, {"spread": 0.1, "limit": 1.5}),
    "progressive income tax": Case(m.IncomeTax, {"r": 0.05}, three(0.5)),
    "labour tax with a cap on hours": Case(m.LabourTax, shock=three(0.5)),
}

NO_SOLUTION = {
    "risk-neutral saver who always waits": Case(m.Quadratic, {"satiety": 0, "r": 0.08}),
    "need that no wealth can meet for ever": Case(
        m.Subsistence, {"need": 1.5, "r": -0.01}, two(0.3)
    ),
    "cake that spoils too fast to bear": Case(m.Reserve, {"keep": 0.8, "gamma": 3}),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("field_models")


def closed_form(name, problem, t=0):
    """Return the exact next state at each shock and judged state."""
    case, formula = CLOSED_FORMS[name]
    left = case.horizon - 1 - t if case.horizon else np.inf
    return formula(case.ages[t], case.states(), problem.z[:, None], problem.transition, left)


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_form(name, folder):
    case, _ = CLOSED_FORMS[name]
    solution = incomefluct.solve(case.spec(folder))
    problem, x = case.problem(solution.arrays), case.states()
    for t, age in enumerate(case.ages):
        expected = closed_form(name, problem, t)
        x_next, c = case.policy(solution, t)
        close = {"rtol": 1e-4, "atol": 1e-5 * x.mean(), "err_msg": f"period {t}"}
        np.testing.assert_allclose(x_next, expected, **close)
        np.testing.assert_allclose(c, age.consumption(x, expected, problem.z[:, None]), **close)


@pytest.mark.parametrize("name", BRUTE_FORCE)
def test_brute_force(name, folder):
    case = BRUTE_FORCE[name]
    solution = incomefluct.solve(case.spec(folder))
    gap, place = case.largest_gap(solution, case.reference(solution.arrays, nodes=1700))
    assert gap < TOLERANCE, place


@pytest.mark.parametrize(("net", "progressivity"), [(0.7, 0), (0.85, 0.12)])
def test_taxed_economy_clears_above_the_rate_of_time_preference(net, progressivity, folder):
    case = Case(m.IncomeTax, {"net": net, "progressivity": progressivity}, three(0.6))
    market = {"closure": "aiyagari", "alpha": 0.36, "delta": 0.08, "labour": "exp(z)"}
    found = incomefluct.solve(case.spec(folder) | {"equilibrium": market}).report["equilibrium"]
    assert found["r"] > 1 / case.ages[0].beta - 1

    problem = case.problem()
    labour = np.linalg.matrix_power(problem.transition, 200)[0] @ np.exp(problem.z)
    intensity = (0.36 / (found["r"] + 0.08)) ** (1 / 0.64)
    prices = {"r": found["r"], "wage": 0.64 * intensity**0.36}
    assets = replace(case, parameters=case.parameters | prices).reference().mean_state()
    assert assets == pytest.approx(intensity * labour, rel=5e-3)


@pytest.mark.parametrize("name", NO_SOLUTION)
def test_no_solution(name, folder):
    with pytest.raises(incomefluct.SpecError):
        incomefluct.solve(NO_SOLUTION[name].spec(folder))


@pytest.mark.parametrize(
    "name",
    [
        "fishery with good and bad years",
        "rations for a voyage",
        "marginal q with random profit",
        "firm that winds down at a cost",
        "growth with a known end",
        "patient risk-neutral life",
        "pollution with linear damage",
    ],
)
def test_brute_force_tells_a_closed_form_from_one_half_a_percent_off(name):
    case, _ = CLOSED_FORMS[name]
    reference, x = case.reference(), case.states()
    exact = closed_form(name, reference.problem)
    assert reference.compare(x, exact).gap.max() < TOLERANCE / 10
    assert reference.compare(x, exact - 0.005 * np.maximum(x, x.mean())).gap.min() > TOLERANCE


def test_brute_force_forgives_the_other_peak_only_where_it_is_as_high():
    case = BRUTE_FORCE["poverty trap"]
    reference, x = case.reference(), np.linspace(0.5, 2, 3001)
    best = reference.policy(x)[0]
    jump = np.diff(best[0]).argmax()
    late = best.copy()
    late[0, jump + 1 :] -= np.diff(best[0])[jump] - np.diff(best[0])[jump - 1]
    gap = reference.compare(x, late).gap[0]
    assert gap[: jump + 3].max() < TOLERANCE
    assert gap[x > 1.03 * x[jump]].min() > TOLERANCE

"""Chooses the plan to try when a method fails, if the user's keys leave room for another.

A method that the user named is never swapped. Otherwise the order is the method that suits the
model best, the endogenous grid method, and `vfi` with a global search, which assumes least.
"""

from msgspec.structs import replace

from incomefluct.planning.methods import METHODS
from incomefluct.planning.plan import Plan, make_plan

_SECOND_METHODS_ITERATIONS = 300  # past these, the global search would have been quicker


def next_plan(first: Plan, last: Plan, converged: bool) -> Plan | None:
    """Returns the plan to try after `last`, or None if there is no other."""
    spec, model = first.economy.spec, first.economy.model
    in_file, kind = model.declaration.file.solver.method, spec.approximation.class_
    named = spec.solver.method or (in_file == first.method.name and in_file)
    if last.solver.search or last.approximation.class_ == "discrete":
        return None
    if named and (named != "vfi" or kind not in (None, "linear")):
        return None
    egm_may_serve = last.method.name == "collocation" and not model.allows_zero_consumption
    if egm_may_serve and not converged and kind in (None, *METHODS["egm"].classes):
        limit = spec.solver.max_iterations or _SECOND_METHODS_ITERATIONS
        solver = replace(spec.solver, method="egm", max_iterations=limit)
    else:
        solver, kind = replace(spec.solver, method="vfi", search="global"), "linear"
    grid = replace(spec.approximation, class_=kind)
    return make_plan(first.economy.revised(solver=solver, approximation=grid))

"""The further checks of accuracy that `[accuracy]` can ask for."""

from typing import Any

from incomefluct.notices import announce
from incomefluct.pipeline.run import Run


def diagnostics(run: Run) -> dict[str, Any]:
    """Returns the report's entries for the checks that were asked for.

    Their modules are imported on request, so that a plain solve does not wait for them.
    """
    settings, found = run.plan.accuracy, dict[str, Any]()
    chosen = settings.instruments or settings.samples  # which ask for the test by themselves
    start = run.distribution
    if settings.continuous:
        from incomefluct.analysis.true_process import continuous_errors

        announce("Measuring errors against the true process")
        found["euler_continuous"] = continuous_errors(run.problems, run.policies)
    if settings.path:
        from incomefluct.analysis.simulation import path_errors

        announce("Measuring errors along a simulated path")
        found["euler_path"] = None if run.is_life else path_errors(run.problem, run.policy, start)
    if settings.den_haan_marcet or (settings.den_haan_marcet is None and chosen):
        from incomefluct.analysis.den_haan_marcet import den_haan_marcet

        announce("Running the Den Haan-Marcet test")
        test = None if run.is_life else den_haan_marcet(run.problem, run.policy, settings, start)
        found["den_haan_marcet"] = test
    return found

"""The search for the controls is local, so the period's return must have one peak in them."""

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.models.layout import FIRST_CONTROL
from incomefluct.models.model import Model
from incomefluct.spec.tables import listed

_SAVED = np.array([-1.0, -0.3, 0.0, 0.3, 0.7, 1.5])  # choices x' - x, as shares of consumption
# Two peaks are distinct if they differ by these shares of consumption in height, and of a control.
_HEIGHT_GAP, _CONTROL_GAP = 1e-6, 1e-3


@np.errstate(all="ignore")
def check_single_peak(model: Model, x: Floats, z: Floats) -> None:
    """Raises unless searches for the controls that start far apart end equally high.

    They are tried at states (p,) and shocks (m, s), for several choices of the next state.
    """
    z = z[:, None, None]
    x_next = x[:, None] + _SAVED * model.period(x[:, None], x[:, None], z).consumption
    found = np.moveaxis(model.period(x[:, None], x_next, z).controls, 0, -1)
    shocks = np.broadcast_to(z, (*x_next.shape, z.shape[-1]))
    starts = np.stack([np.concatenate([shocks, h], axis=-1) for h in _far_apart(model, found)])
    at = model.period(x[:, None], x_next, starts)
    utility = np.where(at.consumption > 0, at.utility, np.nan)
    best = np.nan_to_num(utility, nan=-np.inf).argmax(axis=0)
    peak = np.take_along_axis(at.controls, best[None, None], axis=1)
    loss = (np.fmax.reduce(utility) - utility) / (at.consumption * at.marginal_utility)
    apart = ~np.isclose(at.controls, peak, rtol=_CONTROL_GAP, atol=0).all(axis=0)
    if not (stuck := apart & (loss > _HEIGHT_GAP)).any():
        return
    start, *place = np.argwhere(stuck)[0]
    peaks = at.controls[:, start, *place], at.controls[:, best[*place], *place]
    low, high = (", ".join(f"{h:.4g}" for h in controls) for controls in peaks)
    d = model.declaration
    raise SpecError(
        f"model: the period's return has more than one peak in {listed(d.controls)}, such as {low} "
        f"and {high} at {d.state} = {x[place[1]]:.4g} and {d.next_state} = "
        f"{at.next_state[start, *place]:.4g}. Every method needs a single peak. Make the return "
        "concave in the controls, or narrow their range."
    )


def _far_apart(model: Model, found: Floats) -> list[Floats]:
    """Returns the controls found, and copies with each in turn far down, far up and between.

    A control goes as far as its limit, or about ten times its size if that is nearer.
    """
    least, most = model.limits[:, FIRST_CONTROL:]
    reach = 10 * np.abs(found) + 1
    low, high = np.maximum(least, found - reach), np.minimum(most, found + reach)
    ends = low, high, (low + high) / 2
    return [found, *(np.where(own, end, found) for own in np.eye(len(least)) for end in ends)]

"""Other names that the field, or another solver, has for our keys and choices.

They only guide a hint. None is accepted as input, since several have more than one meaning.
"""

from collections.abc import Collection

# Each of our words, with its synonyms in lower case and without separators. If a synonym stands for
# two words that are both on offer, the first here is suggested.
_SYNONYMS = {
    # Methods
    "vfi": "valuefunctioniteration valueiteration valuefunction bellman dp dynamicprogramming "
    "howard policyiteration policyfunctioniteration pfi",
    "egm": "endogenousgrid endogenousgridmethod endogenousgridpoints egp carroll",
    "time_iteration": "coleman euleriteration ti",
    "collocation": "projection newton",
    "pea": "parameterizedexpectations parameterisedexpectations",
    "perturbation": "linearization linearisation loglinear loglinearization firstorder "
    "secondorder thirdorder taylor",
    "least_squares": "ls",
    # Classes
    "cubic": "spline splines cubicspline cubicsplines bspline",
    "linear": "piecewiselinear linearinterpolation linearspline",
    "pchip": "shapepreserving monotone hermite schumaker",
    "chebyshev": "polynomial polynomials tchebychev orthogonal spectral",
    "discrete": "grid gridsearch",
    # Models
    "income_fluctuation": "household aiyagari huggett bewley consumptionsaving savings bufferstock",
    "stochastic_growth": "growth ramsey brockmirman neoclassical",
    "leisure_growth": "rbc realbusinesscycle",
    # Parameters
    "gamma": "sigma crra riskaversion",
    "eta": "sigma gamma crra riskaversion",
    "beta": "discount discountfactor discfac",
    "r": "interest interestrate rate",
    "wage": "w",
    "delta": "depreciation",
    "borrowing_limit": "amin debtlimit phi",
    # Keys
    "nodes": "n npoints gridpoints gridsize",
    "states": "n nstates",
    "tolerance": "tol",
    "max_iterations": "maxit maxiter",
    "horizon": "t periods lifespan",
    "rho": "persistence autocorrelation",
    "sigma": "sd std stderr volatility",
    "discretizer": "method",
    "method": "algorithm",
    "class": "interpolation",
}


def our_word(typed: str, choices: Collection[str]) -> str | None:
    """Returns the choice of which `typed` is a synonym, or None if there is none."""
    bare = "".join(filter(str.isalnum, typed.lower()))
    meant = (word for word, synonyms in _SYNONYMS.items() if bare in synonyms.split())
    return next((word for word in meant if word in choices), None)

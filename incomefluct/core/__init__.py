"""The problem, a policy, and the three steps from which every method is built.

`expectation.py` takes tomorrow's values to today's, `backward.py` takes tomorrow's policy to
today's, and `forward.py` takes today's distribution to tomorrow's.
"""

from incomefluct.core.domain import Domain
from incomefluct.core.expectation import Expectation
from incomefluct.core.policy import Policy
from incomefluct.core.problem import Problem

__all__ = ["Domain", "Expectation", "Policy", "Problem"]

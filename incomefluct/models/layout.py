"""The places of the variables and the results in the arrays of `controls.Work`."""

# The entries of v = (x, x', h). A model has no controls if v has only FIRST_CONTROL entries.
X, X_NEXT, FIRST_CONTROL = range(3)

# The entries of `level`: consumption, the period's return, ∂U/∂c, and the multiplier of c ≥ 0.
# The first three are also the rows of `gradient`.
C, F, U_C, MULTIPLIER = range(4)

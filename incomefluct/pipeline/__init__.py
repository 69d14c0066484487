"""A plan to a verified run: solve it, widen its range, refine it, and report it."""

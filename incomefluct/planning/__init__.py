"""A spec to a plan: every default, the range, the method, and the checks before a solve."""

"""The parts that methods share: starting points, residuals, acceleration and stopping rules."""

"""What several methods use: starting points, residuals, acceleration and stopping rules."""

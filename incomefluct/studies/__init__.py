"""Studies that are built on solving: comparison, calibration, sweeps and simulation."""

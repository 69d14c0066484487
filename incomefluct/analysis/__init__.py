"""Checks of a solved policy's accuracy, and its distributions, moments and simulations."""

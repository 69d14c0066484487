"""Prices that clear a market, found by solving the household at one price after another."""

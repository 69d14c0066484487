"""Reads TOML into frozen, typed settings, with a message for each fault in it."""

"""The solution methods, a module for each. `planning/methods.py` says what each needs."""

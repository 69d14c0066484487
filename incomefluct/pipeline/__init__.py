"""Takes a plan to a verified run: solves it, widens its range, refines it, and reports it."""

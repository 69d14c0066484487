"""Takes a spec to a plan: fills in the range, the method and every default, and checks them."""

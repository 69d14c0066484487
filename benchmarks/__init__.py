import logging

# The benchmarks count the reports' warnings, so these need not be printed too.
logging.getLogger("incomefluct").addHandler(logging.NullHandler())

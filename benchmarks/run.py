"""Runs the benchmarks that are named, or all of them, and prints the tables of the docs."""

import os
import sys
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ALL = ["solving", "fitting", "reproduction", "growth", "reading", "countries", "intervals", "posteriors"]

for name in sys.argv[1:] or ALL:
    import_module(name).main()

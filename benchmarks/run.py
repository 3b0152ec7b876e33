"""Runs epithresh and its peers on the same work, and prints the tables of docs/performance.md.

Usage: run.py [solving] [fitting] [reproduction] [growth]
"""

import os
import sys
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

for name in sys.argv[1:] or ["solving", "fitting", "reproduction", "growth"]:
    import_module(name).main()

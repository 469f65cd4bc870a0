"""Run every benchmark, or those named: python -m benchmarks efficiency"""

import importlib
import sys

for name in sys.argv[1:] or ["efficiency"]:
    importlib.import_module(f"benchmarks.{name}").main()

"""What every notebook's kernel would import for itself. nprlit is left out, so that each notebook loads it afresh."""

import gc
import os
from importlib import import_module

os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"  # as a kernel sets it
NAMES = """
    arch.data ipykernel.debugger ipykernel.kernelapp matplotlib.backends.backend_agg matplotlib.pyplot
    pandas.io.formats.style pandas.plotting._matplotlib pytest scipy.signal sklearn.linear_model statsmodels.api
"""
for name in NAMES.split():
    import_module(name)

import_module("numba").njit(lambda x: x + 1)(0)  # sets up the compiler
gc.freeze()  # or the collector would touch, and so copy, every shared page

"""The figures of a run. Only this package imports matplotlib, which takes half a second."""

import os
import sys
from contextlib import suppress

# Jupyter hands its backend to every program that it starts, and matplotlib refuses to be imported
# where that backend is not installed. Our figures need none.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):  # A sound one still serves the caller's own figures.
        matplotlib.rcParams["backend"] = _backend

"""Settings that keep the suite quick. They precede NumPy, and workers inherit them."""

import gc
import os

import pytest
from PIL import Image

# Each core has a worker, and idle BLAS threads would spin on the other's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# glibc would hand each large array back to the system, and fault the next one in page by page.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**29))

# No test in these folders looks at a figure. Those of the report, the manual and the models do.
_WITHOUT_PIXELS = {"calibration", "cli", "releases", "results", "workflows"}


def pytest_collection_finish():
    """Compiling makes millions of objects, and each full collection would visit all imports."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def few_spare_digits(monkeypatch):
    """Inversion spends most of its time on digits beyond the precision that it is asked for."""
    monkeypatch.setattr("rarecredit.methods.inversion.budget._SPARE_SECONDS", 0.01)


@pytest.fixture
def default_sensitivities():
    """Asks for `risk` as users get it, with sensitivities where they are quick."""


@pytest.fixture(autouse=True)
def _sensitivities_only_on_request(request, monkeypatch):
    """They change no other figure, and would slow down hundreds of small runs."""
    if "default_sensitivities" not in request.fixturenames:
        name = "rarecredit.workflows.risk_defaults._complete_sensitivities"
        monkeypatch.setattr(name, lambda *_: ())


@pytest.fixture(autouse=True)
def _pixels_only_where_they_are_looked_at(request, monkeypatch):
    """Figures are still plotted and written, but rendering each would take half a second."""
    if request.path.parent.name in _WITHOUT_PIXELS:
        name = "matplotlib.backends.backend_agg.FigureCanvasAgg.print_png"
        monkeypatch.setattr(name, lambda _, file, **__: Image.new("L", (1, 1)).save(file, "png"))

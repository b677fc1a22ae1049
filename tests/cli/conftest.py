import pytest
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

SAVE, LAY_OUT = Figure.savefig, ConstrainedLayoutEngine.execute


@pytest.fixture(autouse=True)
def unrendered(monkeypatch):
    """Figures are built but not rendered, which is half the time of a small command."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)


@pytest.fixture
def drawn(unrendered, monkeypatch):
    """The first panel of each figure that is built, by the label of its y-axis."""
    panels = {}

    def note(page, *_, **__):
        panels[page.axes[0].get_ylabel()] = page.axes[0]

    monkeypatch.setattr(Figure, "savefig", note)
    return panels


@pytest.fixture
def rendered(unrendered, monkeypatch):
    """Figures are rendered after all, and this lists them."""
    pages = []

    def save(page, file, format):
        SAVE(page, file, format=format, dpi=page.dpi)
        if format == "png":
            pages.append(page)

    monkeypatch.setattr(Figure, "savefig", save)
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", LAY_OUT)
    return pages

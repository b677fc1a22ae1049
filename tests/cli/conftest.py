import pytest
from matplotlib.figure import Figure

SAVE = Figure.savefig


@pytest.fixture(autouse=True)
def unrendered(monkeypatch):
    """Figures are built but not rendered, which is half the time of a small command."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


@pytest.fixture
def rendered(unrendered, monkeypatch):
    """Figures are rendered after all, and this lists them."""
    pages = []

    def save(page, file, format):
        SAVE(page, file, format=format, dpi=page.dpi)
        if format == "png":
            pages.append(page)

    monkeypatch.setattr(Figure, "savefig", save)
    return pages

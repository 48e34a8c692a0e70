"""Figures with panels and one legend, rendered without a display."""

import io
from typing import Any

from matplotlib.figure import Figure


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace('$', r'\$')


def to_png(figure: Figure) -> bytes:
    """Render a figure."""
    stream = io.BytesIO()
    figure.savefig(stream, format='png', dpi=110, bbox_inches='tight', metadata={'Software': None})
    return stream.getvalue()


def add_legend(figure: Figure) -> None:
    """Put one legend for all the axes of a figure under them."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    # An axes of its own, as old Matplotlibs make no room for a figure's legend.
    spec: Any = figure.axes[0].get_subplotspec()
    strip = figure.add_subplot(spec.get_topmost_subplotspec().get_gridspec()[-1, :])
    strip.axis('off')
    strip.legend(entries.values(), entries, loc='center', ncol=min(len(entries), 4), frameon=False)


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Any]]:
    """Return a figure with panels of a size in inches, and room for `add_legend`."""
    figure = Figure((columns * size[0], rows * size[1] + 0.6), constrained_layout=True)
    heights = [size[1]] * rows + [0.5]
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=heights, wspace=0.1)
    return figure, [figure.add_subplot(grid[at], **options) for at in range(rows * columns)]

"""Bar charts as SVG: one panel to a workload, one group to a thread count, one bar to a series."""

from collections.abc import Mapping, Sequence
from xml.sax.saxutils import escape

from .figures import Figure
from .tables import number

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#009e73", "#56b4e9", "#e69f00", "#d55e00", "#cc79a7", "#0072b2", "#f0e442", "#777777")
COLUMNS = 3
BAR_WIDTH = 13
GROUP_GAP = 16
MARGIN = 24
HEADER_HEIGHT = 64
PANEL_HEIGHT = 210
MIN_PANEL_WIDTH = 220
TALLEST_BAR = 120
CHARACTER_WIDTH = 7

# For each group's label, one figure to a series.
Panel = Mapping[str, Sequence[Figure]]


def _text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(words)}</text>'


def _box(x: float, y: float, height: float, series: int) -> str:
    size = f'width="{BAR_WIDTH - 1}" height="{height:.1f}"'
    return f'<rect x="{x:.1f}" y="{y:.1f}" {size} fill="{COLOURS[series % len(COLOURS)]}"/>'


def _panel(title: str, panel: Panel, left: float, top: float, group_width: float) -> list[str]:
    floor = top + PANEL_HEIGHT - 40
    highest = max(value or 0 for values in panel.values() for value in values) or 1
    shapes = [_text(left, top + 10, title, 'font-weight="bold"')]
    for group, (label, values) in enumerate(panel.items()):
        start = left + group * group_width
        shapes.append(_text(start, floor + 15, label))
        for series, value in enumerate(values):
            x = start + series * BAR_WIDTH
            height = TALLEST_BAR * (value or 0) / highest
            upright = f'transform="translate({x + 9:.1f} {floor - height - 3:.1f}) rotate(-90)"'
            shapes.append(_box(x, floor - height, height, series))
            shapes.append(_text(0, 0, number(value), f'font-size="9" {upright}'))
    return shapes


def bar_charts(title: str, series: Sequence[str], panels: Mapping[str, Panel]) -> str:
    """Each panel has a linear scale of its own, from zero; each bar carries its figure."""
    labels = [label for panel in panels.values() for label in panel]
    group_width = max(len(series) * BAR_WIDTH, max(map(len, labels)) * CHARACTER_WIDTH) + GROUP_GAP
    panel_width = max(MIN_PANEL_WIDTH, max(map(len, panels.values())) * group_width + MARGIN)

    shapes = [_text(MARGIN, 22, title, 'font-size="14" font-weight="bold"')]
    legend_end = MARGIN
    for index, name in enumerate(series):
        shapes.append(_box(legend_end, 34, BAR_WIDTH - 1, index))
        shapes.append(_text(legend_end + BAR_WIDTH + 3, 44, name))
        legend_end += BAR_WIDTH + len(name) * CHARACTER_WIDTH + GROUP_GAP
    for index, (name, panel) in enumerate(panels.items()):
        row, column = divmod(index, COLUMNS)
        left, top = MARGIN + column * panel_width, HEADER_HEIGHT + row * PANEL_HEIGHT
        shapes += _panel(name, panel, left, top, group_width)

    width = max(MARGIN + COLUMNS * panel_width, legend_end)
    height = HEADER_HEIGHT + ((len(panels) - 1) // COLUMNS + 1) * PANEL_HEIGHT
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">'
    )
    background = '<rect width="100%" height="100%" fill="white"/>'
    return "\n".join([opening, f"<title>{escape(title)}</title>", background, *shapes, "</svg>\n"])

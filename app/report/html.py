"""A report as one HTML file, with no scripts and nothing to fetch."""

import base64
import html
import io
from collections.abc import Sequence
from importlib import resources

from matplotlib.figure import Figure

from .blocks import WIDTH, Block, Panel, Plot, Report, Table, Text, Tiles, legible

# Sharp on a high-density screen and on paper.
DOTS_PER_INCH = 220
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render_html(report: Report) -> str:
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(report.title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<main>",
        f"<header><h1>{_text(report.title)}</h1><p>{_text(report.subtitle)}</p></header>",
    ]
    for section in report.sections:
        heading = f"<h2>{_text(section.heading)}</h2>" if section.heading else ""
        parts += [f"<section>{heading}", *map(_block, section.blocks), "</section>"]
    parts.append(f"<footer>{_text(report.footer)}</footer>\n</main>\n</body>\n</html>\n")
    return "\n".join(parts)


def _block(block: Block) -> str:
    match block:
        case Text(text, kind):
            label = "<strong>Warning.</strong> " if kind == "warning" else ""
            return f'<p class="{kind}">{label}{_text(text)}</p>'
        case Tiles(tiles):
            cells = "".join(
                f"<div><dt>{_text(label)}</dt><dd><b>{_text(value)}</b> {_text(detail)}</dd></div>"
                for label, value, detail in tiles
            )
            return f'<dl class="tiles">{cells}</dl>'
        case Table():
            return _table(block)
        case Plot():
            return _plot(block)


def _table(table: Table) -> str:
    sides = [' class="number"' if side == ">" else "" for side in table.align]
    widths = "".join(f'<col style="width:{share / sum(table.shares):.1%}">' for share in table.shares)

    def row(cells: Sequence[str], tag: str) -> str:
        inner = "".join(
            f"<{tag}{side}>{_text(cell)}</{tag}>" for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{inner}</tr>\n"

    head = f"<thead>{row(table.head, 'th')}</thead>" if table.head else ""
    tables = "".join(
        f"<table><colgroup>{widths}</colgroup>{head}<tbody>{''.join(row(cells, 'td') for cells in part)}"
        "</tbody></table>"
        for part in table.parts()
    )
    return f'<div class="tables{"" if table.head else " facts"}" style="--folds:{table.folds}">{tables}</div>'


def _plot(plot: Plot) -> str:
    figure, picture = Figure(figsize=(WIDTH, plot.height)), io.BytesIO()
    plot.draw(Panel(figure))
    figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{_text(plot.description)}" src="data:image/png;base64,{data}">'


def _text(text: str) -> str:
    return html.escape(legible(text))

"""The frame of every report: one self-contained HTML page of facts and sections."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape

from balloc._base.atomic import StrPath, atomic_write

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430;
  max-width: 1080px; margin: 2em auto; padding: 0 1.5em }
h1 { margin-bottom: 0 } h2 { font-size: 1.1em; margin: 1.4em 0 0 }
p { margin: .3em 0 .8em; color: #4b5563 }
dl { display: flex; flex-wrap: wrap; gap: .7em }
dl div { background: #f1f4f8; border-radius: 6px; padding: .5em 1em }
dt { font-size: .85em; color: #4b5563 } dd { margin: 0; font-size: 1.2em; font-weight: 600 }
main { display: grid; column-gap: 2.5em;
  grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)) }
section { min-width: 0; overflow-x: auto } .wide { grid-column: 1 / -1 } img { width: 100% }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: .25em .6em; border-bottom: 1px solid #e5e7eb }
th:first-child, td:first-child, .rivals :is(th, td):last-child { text-align: left }
.losses :is(th, td):nth-last-child(2) { text-align: left } .losses table { font-size: .85em }
.gauges :is(th, td) { white-space: nowrap }
.gauge { display: flex; min-width: 5em; height: .9em; background: #e5e7eb }
.gauge b { background: #1f5fa8 } .gauge i { background: #9dc0e6 }
"""


def page(title: str, subtitle: str, facts: Mapping[str, str], sections: list[str]) -> str:
    cards = "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>"
        for name, value in facts.items()
    )
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>"
        f"<h1>{escape(title)}</h1><p>{escape(subtitle)}</p>"
        f"<dl>{cards}</dl><main>{''.join(sections)}</main></body></html>\n"
    )


def section(title: str, note: str, content: str, classes: str = "") -> str:
    """`content` is HTML."""
    return (
        f'<section class="{classes}"><h2>{escape(title)}</h2><p>{escape(note)}</p>{content}'
        "</section>"
    )


def gauge(dark: float, filled: float) -> str:
    """A bar of which one share is filled, and a smaller one dark."""
    return (
        f'<div class="gauge"><b style="width:{min(dark, filled):.1%}"></b>'
        f'<i style="width:{max(filled - dark, 0):.1%}"></i></div>'
    )


def write_page(html: str, path: StrPath | None) -> str:
    """Return the page, and write it if there is a path."""
    if path is not None:
        with atomic_write(path) as file:
            file.write(html.encode(errors="xmlcharrefreplace"))
    return html

"""An executed notebook as a page that needs no network and no scripts.

Formulas become MathML where the Markdown is read, so a `$` in an output is never taken for one.
A section whose heading is collapsed in JupyterLab is folded on the page too.
"""

import re
from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import jinja2
from latex2mathml.converter import convert
from nbconvert.filters import strip_ansi
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from feeder_lib import __version__

_LIVE = {"skip-execution", "live"}
_STYLED = ("exercise", "solution")
_COLLAPSED = "jp-MarkdownHeadingCollapsed"
_PROSE = re.compile(r"<td>[^<]{25}")
COMPILING = re.compile(r"^feeder-lib: compiling.*\n?", re.MULTILINE)

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__ or ""),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def plain(value: Any) -> str:
    """A parameter's value as a reader would write it."""
    if isinstance(value, Mapping):
        parts = [f"{name} {plain(item)}" for name, item in value.items()]
    elif isinstance(value, list | tuple):
        parts = list(map(plain, value))
    else:
        parts = [] if value is None or value == "" else [str(value)]
    return ", ".join(parts) or "none"


_templates.filters["plain"] = plain


def render(template: str, **content: Any) -> str:
    code_style = HtmlFormatter(style="xcode").get_token_style_defs(".highlight")
    return _templates.get_template(template).render(
        version=__version__, code_style="\n".join(code_style), **content
    )


def page_cells(notebook: Any, pages: Mapping[str, Any], code: bool) -> list[dict[str, str]]:
    """The HTML of each cell that has something to show. Links may lead to the `pages`."""
    cells: list[dict[str, str]] = []
    folds: list[tuple[int, int]] = []  # of each unfinished fold: its heading's level, and its place
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", ())
        if _LIVE.intersection(tags) or cell.cell_type == "raw" or not cell.source.strip():
            continue
        if cell.cell_type == "markdown":
            html = _markdown(cell.source, pages, cell.get("attachments"))
            if levels := [int(level) for level in re.findall(r"<h([1-6])[ >]", html)]:
                while folds and folds[-1][0] >= min(levels):
                    _fold(cells, folds.pop()[1])
                if cell.metadata.get(_COLLAPSED):
                    folds.append((min(levels), len(cells)))
        else:
            source = highlight(cell.source, PythonLexer(), HtmlFormatter()) if code else ""
            html = source + "".join(f'<div class="output">{o}</div>' for o in _outputs(cell, pages))
        if html:
            kinds = [cell.cell_type, *(tag for tag in _STYLED if tag in tags)]
            cells.append({"html": html, "kinds": " ".join(kinds)})
    for _, start in reversed(folds):
        _fold(cells, start)
    return cells


def _fold(cells: list[dict[str, str]], start: int) -> None:
    """Put all the cells that follow the heading at `start` behind it."""
    heading, *hidden = cells[start:]
    body = "".join(f'<div class="cell {cell["kinds"]}">{cell["html"]}</div>' for cell in hidden)
    html = f"<details><summary>{heading['html']}</summary>{body}</details>"
    cells[start:] = [{"html": html, "kinds": "fold"}]


def _outputs(cell: Any, pages: Mapping[str, Any]) -> Iterator[str]:
    for output in cell.outputs:
        data = output.get("data", {})
        if output.output_type == "stream":
            if text := COMPILING.sub("", strip_ansi(output.text)).strip("\n"):
                yield f'<pre class="{escape(output.name)}">{escape(text)}</pre>'
        elif "application/vnd.jupyter.widget-view+json" in data:
            continue
        elif "text/html" in data:
            yield fitted_cells(data["text/html"])
        elif kind := next(
            (k for k in ("image/svg+xml", "image/png", "image/jpeg") if k in data), ""
        ):
            content = data[kind].encode() if "svg" in kind else b64decode(data[kind])
            yield picture(content, "Figure", kind, output.metadata.get(kind, {}).get("width"))
        elif text := data.get("text/markdown") or data.get("text/latex"):
            yield _markdown(text, pages)
        elif "text/plain" in data:
            yield f"<pre>{escape(strip_ansi(data['text/plain']))}</pre>"


def fitted_cells(html: str) -> str:
    """Keep short cells, such as dates and switches, on one line, and columns of sentences left."""
    html = re.sub(r"<table.*?</table>", lambda table: _prose_left(table[0]), html, flags=re.DOTALL)
    return re.sub(r"<td>(?=[^<]{4,24}</td>)", '<td class="short">', html)


def _prose_left(table: str) -> str:
    """Columns are counted from the right, since labels on the left may span several rows."""
    rows = [re.split(r"(?=<t[dh][ >])", row) for row in table.split("</tr>")]
    prose = {i - len(row) for row in rows for i, cell in enumerate(row) if _PROSE.match(cell)}
    for row in rows:
        for i in (i for i in prose if -i < len(row)):
            row[i] = re.sub(r"^<(t[dh])>", r'<\1 class="text">', row[i])
    return "</tr>".join(map("".join, rows))


def picture(content: bytes, label: str, kind: str = "image/png", width: int | None = None) -> str:
    size = f' width="{int(width)}"' if width else ""
    return (
        f'<img alt="{escape(label)}"{size} src="data:{kind};base64,{b64encode(content).decode()}">'
    )


def _markdown(text: str, pages: Mapping[str, Any], attachments: Any = None) -> str:
    renderer = _Renderer(escape=False, attachments=attachments, exclude_anchor_links=True)
    renderer.pages = pages
    return str(MarkdownWithMath(renderer=renderer).render(text))


class _Renderer(IPythonRenderer):
    pages: Mapping[str, Any]

    def heading(self, text: str, level: int, **attrs: Any) -> str:
        anchor = re.sub(r"<[^>]*>|\"", "", text).replace(" ", "-")  # as JupyterLab makes them
        return f'<h{level} id="{anchor}">{text}</h{level}>\n'

    def inline_math(self, body: str) -> str:
        return _mathml(body, "inline")

    def block_math(self, body: str) -> str:
        return _mathml(body, "block")

    def latex_environment(self, name: str, body: str) -> str:
        whole = body if name.startswith("equation") else rf"\begin{{{name}}}{body}\end{{{name}}}"
        return _mathml(whole, "block")

    def link(self, text: str, url: str, title: str | None = None) -> str:
        """A link to a notebook leads to its page, and one to a file that is not here is dropped."""
        parts = urlsplit(url)
        if parts.scheme or not parts.path:
            return str(super().link(text, url, title))
        target = PurePosixPath(unquote(parts.path))
        if target.suffix != ".ipynb" or target.stem not in self.pages:
            return text
        page = f"{quote(target.stem)}.html" + (f"#{parts.fragment}" if parts.fragment else "")
        return str(super().link(text, page, title))


def _mathml(formula: str, display: str) -> str:
    formula = re.sub(r"\{aligned\}", "{align*}", formula.strip())
    try:
        return str(convert(formula, display=display))
    except Exception:  # the converter's errors share no base class
        return f'<code class="formula">{escape(formula)}</code>'

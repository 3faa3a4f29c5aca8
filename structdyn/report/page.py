"""Writes a document as one HTML page that needs nothing else, and its figures as files beside it."""

import base64
import functools
from pathlib import Path
from typing import Any

from structdyn.core.files import cannot_write, write_text, writing
from structdyn.report.charts import Chart
from structdyn.report.content import Command, Document, Formulas, Note
from structdyn.report.painter import Painter
from structdyn.report.typesetting import MathML
from structdyn.report.wording import printable


def write_page(document: Document, folder: Path, painter: Painter | None = None) -> list[Path]:
    """Returns the figures' paths."""
    charts = [block for section in document.sections for block in section.blocks if isinstance(block, Chart)]
    painter = painter or Painter()
    images = {chart.name: image for chart, image in zip(charts, painter.draw(charts))}
    try:
        (folder / "figures").mkdir(exist_ok=True)
    except OSError as error:
        raise cannot_write(folder / "figures", error) from None
    paths = [folder / "figures" / f"{name}.png" for name in images]
    for path, (image, *_) in zip(paths, images.values()):
        with writing(path) as temporary:
            temporary.write_bytes(image)
    write_text(folder / "report.html", painter.call(_page, document, images))
    return paths


def _page(document: Document, images: dict[str, list[bytes]]) -> str:
    encoded = {name: [base64.b64encode(image).decode() for image in own] for name, own in images.items()}
    sections = [section for section in document.sections if section.blocks]
    return template("page.html").render(document=document, sections=sections, images=encoded)


@functools.cache
def template(name: str) -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.tests |= {
        "chart": lambda block: isinstance(block, Chart),
        "formulas": lambda block: isinstance(block, Formulas),
        "command": lambda block: isinstance(block, Command),
        "wide": lambda table: len(table.columns) > 2,
        "note": lambda block: isinstance(block, Note),
    }
    environment.filters["typeset"] = lambda line: MathML().line(printable(line))
    return environment.get_template(name)

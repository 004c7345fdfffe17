"""Render self-contained HTML pages from the Jinja templates in the `templates` folder."""

import base64
from functools import cache
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from psqrnn import __version__
from psqrnn.report.tables import show, to_html


def render_page(template: str, **values: Any) -> str:
    """Fill a template. Values are escaped; the filters `table`, `image` and `show` lay them out."""
    return _environment().get_template(template).render(version=__version__, **values)


def _table(table: pd.DataFrame, digits: int = 4) -> Markup:
    return Markup(to_html(table, digits))


def _image(content: bytes, description: str) -> Markup:
    kind = "png" if content.startswith(b"\x89PNG") else "svg+xml"
    return Markup('<img alt="{}" src="data:image/{};base64,{}">').format(
        description, kind, base64.b64encode(content).decode()
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("psqrnn.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"table": _table, "image": _image, "show": show}
    return environment

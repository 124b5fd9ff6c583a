"""Fill the HTML templates. All text is escaped here and nowhere else."""

import json
from importlib.resources import files
from typing import Any

import jinja2

from coilplan.clock import clock
from coilplan.maps import bill, verdict, wording

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("coilplan.maps", "assets"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_TEMPLATES.globals.update(bill=bill, verdict=verdict, wording=wording, clock=clock)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)


def asset(name: str) -> str:
    return files("coilplan.maps").joinpath("assets", name).read_text(encoding="utf-8")


def script_json(data: Any) -> str:
    """JSON that is safe inside a script element."""
    text = json.dumps(data, separators=(",", ":"))
    return text.replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")

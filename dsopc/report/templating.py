"""The templates of whole pages. They only place parts that are already escaped."""

from __future__ import annotations

import jinja2

from dsopc.version import __version__


def filled(template: str, **parts: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dsopc.report"), undefined=jinja2.StrictUndefined, keep_trailing_newline=True
    )
    return environment.get_template(template).render(version=__version__, **parts)

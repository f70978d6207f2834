"""Filling the pages' templates. Every value is escaped, so users' text stays text."""

from importlib import resources
from typing import Any

import jinja2

from sjrp_jax.remarks import by_source, count
from sjrp_jax.report.wording import amount, number, with_error


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sjrp_jax.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        amount=amount, with_error=with_error, number=number, counted=count, percent="{:.1%}".format
    )
    environment.filters["by_source"] = by_source
    return environment.get_template(template).render(values)


def source(name: str) -> str:
    """The text of a file beside the templates."""
    return (resources.files("sjrp_jax.report") / "templates" / name).read_text(encoding="utf-8")

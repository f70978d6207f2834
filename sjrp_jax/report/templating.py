"""Filling the pages' templates. Every value is escaped, so users' text stays text."""

from importlib import resources
from typing import Any

import jinja2

from sjrp_jax.remarks import by_source, count
from sjrp_jax.report.wording import amount, number, with_error


def render(package: str, template: str, **values: Any) -> str:
    """Fills a template of `package`, which may include the shared ones beside this module."""
    loaders = [jinja2.PackageLoader(name) for name in (package, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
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


def source(package: str, name: str) -> str:
    """The text of a file beside the templates of `package`."""
    return (resources.files(package) / "templates" / name).read_text(encoding="utf-8")

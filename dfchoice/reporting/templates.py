"""Jinja2, as every page sets it up: values are escaped, and an unknown name is an error."""

import functools
from importlib import resources

import jinja2


def packaged_text(package: str, name: str) -> str:
    """A template, a style sheet or a script that lies beside the package's modules."""
    return resources.files(package).joinpath(name).read_text(encoding="utf-8")


def templates_of(package: str) -> jinja2.Environment:
    """An environment that loads the package's templates."""
    return jinja2.Environment(
        loader=jinja2.FunctionLoader(functools.partial(packaged_text, package)),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

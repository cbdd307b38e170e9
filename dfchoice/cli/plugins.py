"""dfchoice plugins"""

import click

from dfchoice.cli.output import json_option, print_json, print_table
from dfchoice.core.errors import PluginError
from dfchoice.core.registry import REGISTRIES


@click.command("plugins")
@json_option
def command(as_json: bool) -> None:
    """List the pricers, estimators, codecs, formulations and engines."""
    rows = []
    clashes = []
    for registry in REGISTRIES.values():
        for entry in registry.entries():
            status = "ok"
            if clash := registry.clash(entry.name):
                status = "name clash"
                clashes.append(clash)
            try:
                registry.load(entry)
            except PluginError:
                status = "broken"
            rows.append((registry.kind, entry.name, entry.origin, status))
    header = ("kind", "name", "origin", "status")
    if as_json:
        print_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        print_table(header, rows)
    if clashes:
        raise PluginError("; ".join(dict.fromkeys(clashes)))

"""Running a command, and reading what it prints."""

import re
import shlex

from click.testing import CliRunner

from dfchoice.cli.main import main


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def table(text, first_heading):
    """The cells of each table whose header starts so, without the header."""
    tables = re.findall(rf"^{first_heading}  .*\n─+\n((?:.+\n)*)", text, re.MULTILINE)
    return [[re.split("  +", line.strip()) for line in body.splitlines()] for body in tables]

"""A formulation as an MPS or LP file, for an engine in another language."""

import re
import tempfile
from pathlib import Path
from typing import NamedTuple

from dfchoice.assortment.mip.compact import add_program
from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label
from dfchoice.core.run import Clock
from dfchoice.core.scip import Solver, Variable, weighted_sum
from dfchoice.embedding.choosing import check_amounts
from dfchoice.embedding.formulation import Formulation

FORMATS = ("mps", "lp")


class NamedVariable(NamedTuple):
    """A variable of the file that its reader needs to know."""

    name: str
    meaning: str  # offer, probability or revenue
    product: Label | None


def program_file(
    formulation: Formulation, costs: Floats, file_format: str, prefix: str, probabilities: bool
) -> tuple[bytes, list[NamedVariable]]:
    """A program that maximizes the revenue less the products' fixed costs, and its variables.

    A file has no expressions, so the revenue and each probability get a variable and an equation.
    """
    # An LP file may read a name that starts with e as the exponent of the number before it.
    if not re.fullmatch("[A-DF-Za-df-z][A-Za-z0-9_]{0,39}", prefix):
        raise InputError(
            "a prefix must be up to 40 letters, digits and underscores, and start with a letter "
            f"other than e; got {prefix!r}"
        )
    check_amounts(Catalogue(formulation.products), costs, "fixed costs")
    numbered = list(enumerate(formulation.products, 1))
    named = [NamedVariable(f"{prefix}_offer{k}", "offer", label) for k, label in numbered]
    with Solver() as solver, tempfile.TemporaryDirectory() as folder:
        scip = solver.scip
        scip.setProbName(prefix)
        offer = [scip.addVar(variable.name, "B") for variable in named]
        variables = add_program(scip, formulation, offer, prefix, Clock())

        def add_output(output: NamedVariable, vector: Floats) -> Variable:
            named.append(output)
            variable = scip.addVar(output.name, lb=None)
            row = weighted_sum(zip(variables, vector, strict=True)) - variable
            scip.addCons(row == 0, f"{output.name}_is")
            return variable

        for k, label in numbered if probabilities else ():
            output = NamedVariable(f"{prefix}_probability{k}", "probability", label)
            add_output(output, formulation.probability(label))
        output = NamedVariable(f"{prefix}_revenue", "revenue", None)
        charged = weighted_sum(zip(offer, costs, strict=True))
        profit = add_output(output, formulation.revenue) - charged
        if file_format == "mps":  # some engines ignore the sense in such a file, and minimize
            scip.setObjective(-profit, "minimize")
        else:
            scip.setObjective(profit, "maximize")

        path = Path(folder) / f"program.{file_format}"
        scip.writeProblem(str(path), verbose=False)
        # Minimizing is an MPS file's default, and GLPK refuses a file that says so.
        return re.sub(rb"(?m)^OBJSENSE\s+MIN\s*?\n", b"", path.read_bytes()), named

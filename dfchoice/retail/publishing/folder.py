"""The files of one plan."""

from dfchoice.core.errors import InputError
from dfchoice.core.files import PathLike, write_together
from dfchoice.retail.planning.result.file import PLAN_FILE, plan_bytes
from dfchoice.retail.planning.result.plan import Plan
from dfchoice.retail.report.page import plan_page
from dfchoice.retail.report.sheets import plan_workbook
from dfchoice.storage.file import dumps

REPORT = "report.html"
WORKBOOK = "plan.xlsx"
MODEL = "model.msgpack"
FILES = (REPORT, WORKBOOK, MODEL, PLAN_FILE)


def save_plan(plan: Plan, folder: PathLike, *, title: str = "") -> None:
    """Write a plan's files. If any file cannot be written, an earlier plan there stays whole.

    The files are report.html, plan.xlsx, model.msgpack for ``load``, and plan.msgpack for
    ``load_plan``.

    Parameters
    ----------
    plan
        From ``plan`` or ``load_plan``.
    folder
        The folder is made if it does not exist. Other files in the folder are left alone.
    title
        What the report calls the category.

    Raises
    ------
    DFChoiceError
        If a file cannot be written.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a Plan; got {type(plan).__name__}")
    write_together(folder, plan_files(plan, str(title)))


def plan_files(plan: Plan, title: str, job: str = "") -> dict[str, bytes]:
    """The contents by name. The plan's own file is last, and so shows that the others are there."""
    return {
        REPORT: plan_page(plan, title).encode(),
        WORKBOOK: plan_workbook(plan, title),
        MODEL: dumps(plan.model),
        PLAN_FILE: plan_bytes(plan, job),
    }

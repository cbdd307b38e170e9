"""Planning every category of an export, in parallel, so that a stopped run can be resumed."""

import contextlib
import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import attrs

from dfchoice import __version__
from dfchoice.assortment.chain.limits import rules_by_store
from dfchoice.assortment.optimize import as_rules
from dfchoice.assortment.rules import Rule
from dfchoice.core.errors import DFChoiceError, InputError, ModelFileError, message_of
from dfchoice.core.files import (
    PathLike,
    check_folder,
    check_no_input,
    write_atomically,
    write_together,
)
from dfchoice.core.threads import one_blas_thread
from dfchoice.core.workers import check_workers, run_all
from dfchoice.data.account import sentences_of
from dfchoice.evaluation.journal import fingerprint
from dfchoice.io.export import csv_text
from dfchoice.io.flags import as_flags
from dfchoice.io.tables.sources import Source
from dfchoice.retail.logs.readers.log import read_logs
from dfchoice.retail.logs.sales_log import SalesLog
from dfchoice.retail.planning.inputs.current_assortments import Current, given_assortments
from dfchoice.retail.planning.inputs.validation import validated_inputs
from dfchoice.retail.planning.planner import make_plan
from dfchoice.retail.planning.result.file import load_plan, read_plan
from dfchoice.retail.planning.result.plan import Plan
from dfchoice.retail.planning.result.summary import count_changed
from dfchoice.retail.publishing.folder import FILES, plan_files
from dfchoice.retail.publishing.shares import CategoryInputs

INDEX = "categories.csv"

_LONGEST_NAME = 50
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9]", re.IGNORECASE)  # on Windows


@attrs.frozen(eq=False, slots=False)
class _Job:
    """One category. The job returns the files, as a worker may not see the caller's disk."""

    category: str
    log: SalesLog
    options: Mapping[str, Any]
    key: str

    def __call__(self) -> dict[str, bytes]:
        with one_blas_thread(is_worker=True):
            return plan_files(
                make_plan(validated_inputs(self.log, **self.options)), self.category, self.key
            )


def plan_categories(
    source: Source,
    by: str,
    folder: PathLike,
    margins: Mapping[Any, float] | None = None,
    constraints: Iterable[Rule] = (),
    current: Current | None = None,
    *,
    costs: Mapping[Any, float] | None = None,
    clusters: int | None = None,
    sizes: Mapping[Any, int] | None = None,
    max_changes: int | None = None,
    store_constraints: Mapping[Any, Iterable[Rule]] | None = None,
    chain_constraints: Iterable[Rule] = (),
    currency: str = "",
    seed: int = 0,
    reading: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Plan | DFChoiceError]:
    """Read a whole export once, and plan each of its categories into a folder of its own.

    A category is saved as soon as it is done. A repeated call keeps the categories whose lines and
    options are unchanged, and plans the others.

    Parameters
    ----------
    source
        A till log, as for ``read_log``.
    by
        The column that holds the category.
    folder
        This folder gets a folder for each category, as from ``save_plan``, and the list
        categories.csv.
    margins, constraints, current, costs, clusters, sizes, max_changes, currency, seed
        As for ``plan``. A rule that names no product holds in each category. A rule that names
        products holds in theirs.
    store_constraints, chain_constraints
        As for ``plan``, and shared out among the categories in the same way.
    reading
        Options of ``read_log``, as in ``{"every": "week"}``.
    executor, workers
        Where the categories run: on the executor, such as a Dask client's, or else on so many
        local processes. The default is one process for each core.
    progress
        Called with the number of categories done, and their total.

    Returns
    -------
    dict
        For each category its Plan, or the error that stopped it.

    Raises
    ------
    InputError
        If the fault is not one category's: the file cannot be read, a store or product is in no
        category, or the folder cannot be written.
    """
    check_workers(executor, workers)
    check_folder(folder, [INDEX])
    tables = source, current, *map((reading or {}).get, ("stock", "attributes"))
    check_no_input(Path(folder) / INDEX, tables)
    logs = read_logs(source, by, **(reading or {}))
    read = {category: log for category, log in logs.items() if isinstance(log, SalesLog)}
    inputs = CategoryInputs(
        margins,
        costs,
        as_rules(constraints),
        given_assortments(current),
        sizes or {},
        rules_by_store(store_constraints),
        as_rules(chain_constraints),
    )
    inputs.check(read.values(), len(read) == len(logs))
    common: dict[str, Any] = {
        "clusters": clusters,
        "max_changes": max_changes,
        "currency": currency,
        "seed": seed,
    }
    folders = {category: Path(folder) / name for category, name in folder_names(logs).items()}

    results: dict[str, Plan | DFChoiceError] = {}
    jobs: list[_Job] = []
    for category, log in logs.items():
        try:
            if isinstance(log, InputError):
                raise log
            options = inputs.of(log) | common
            job = _Job(category, log, options, _key(category, log, options))
            if (earlier := _earlier_plan(folders[category], job.key)) is not None:
                results[category] = earlier
                continue
            validated_inputs(log, **options)
            check_folder(folders[category], FILES)
            for name in FILES:
                check_no_input(folders[category] / name, tables)
            jobs.append(job)
        except Exception as error:
            results[category] = _as_failure(error)

    def report() -> None:
        """The list is kept true at each step, as the run may be stopped at any."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        write_atomically(Path(folder) / INDEX, _index(results, folders).encode("utf-8-sig"))
        if progress is not None:
            progress(len(results), len(logs))

    report()
    # The largest go first, so that no core is left with a long one at the end.
    jobs.sort(key=lambda job: -job.log.units.size)
    with contextlib.closing(run_all(dict(enumerate(jobs)), executor, workers)) as finished:
        for number, outcome in finished:
            category = jobs[number].category
            results[category] = _saved(outcome, folders[category])
            report()
    return {category: results[category] for category in logs}


def folder_names(categories: Iterable[str]) -> dict[str, str]:
    """A name for each category that is safe on any system, and differs from the others'."""
    plain = {
        category: re.sub(r"\W+", "-", category).strip("-")[:_LONGEST_NAME]
        for category in categories
    }
    uses = Counter(name.casefold() for name in plain.values())
    return {
        category: name
        if name and uses[name.casefold()] == 1 and not _RESERVED.fullmatch(name)
        else f"{name or 'category'}-{fingerprint(category)[:8]}"
        for category, name in plain.items()
    }


def _key(category: str, log: SalesLog, options: Mapping[str, Any]) -> str:
    """A digest of all that decides the plan."""
    digest = hashlib.sha256()
    arrays = log.units, log.prices, log.costs, log.visits, log.offer_chances, log.is_open
    for array in (*arrays, *log.promotions.values()):
        digest.update(b"none" if array is None else array.tobytes())
    labels = (
        log.stores,
        log.periods,
        log.periods_per_year,
        log.products,
        log.names,
        list(log.promotions),
        log.attributes,
    )
    given = category, log.no_purchase_share, options
    # The plan repeats what was said of the log. The export's name alone changes nothing.
    account = log.account
    said = [*sentences_of(account), *account.warnings, *log.notes]
    said = [text.replace(account.source.partition(", category ")[0], "") for text in said]
    return fingerprint([__version__, digest.hexdigest(), labels, given, said])


def _earlier_plan(folder: Path, key: str) -> Plan | None:
    """The plan in the folder, if it is whole and answers the same question."""
    try:
        plan, job = read_plan(folder)
    except ModelFileError:
        return None
    return plan if job == key and all((folder / name).is_file() for name in FILES) else None


def _as_failure(error: Exception) -> DFChoiceError:
    if isinstance(error, DFChoiceError):
        return error
    return DFChoiceError(f"{type(error).__name__}: {error}")


def _saved(outcome: dict[str, bytes] | BaseException, folder: Path) -> Plan | DFChoiceError:
    if isinstance(outcome, Exception):
        return _as_failure(outcome)
    if isinstance(outcome, BaseException):
        raise outcome  # Ctrl-C reached the worker first
    try:
        write_together(folder, outcome)
    except DFChoiceError as error:
        return error
    return load_plan(folder)


def _index(results: Mapping[str, Plan | DFChoiceError], folders: Mapping[str, Path]) -> str:
    header = "category,folder,basis,earnings,gain,low,high,stores changed,error"
    rows: list[tuple[object, ...]] = [tuple(header.split(","))]
    for category in folders:
        plan = results.get(category, "not planned yet")
        if isinstance(plan, Plan):
            figures = plan.basis, plan.earnings, plan.gain, *plan.interval, count_changed(plan)
            rows.append((category, folders[category].name, *figures, ""))
        else:
            rows.append((category, *[""] * 7, as_flags(message_of(plan))))
    return csv_text(rows)

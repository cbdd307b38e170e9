"""The table that a study gives, and its summary."""

import math
from collections import defaultdict

import attrs
import numpy as np
from scipy import special

from dfchoice.core.files import PathLike
from dfchoice.core.labels import printable
from dfchoice.core.records import Records, Row, Tabular, padded_text, rows_of


@attrs.frozen
class StudyRow(Tabular):
    """One cell of a study. If it failed, its measures are None.

    Attributes
    ----------
    truth, n_assortments, n_choices, method
        What was simulated and fitted. An ``n_choices`` of None stands for exact shares.
    replication : int
        Counted from 1.
    ratio, ratio_low : float or None
        The revenue ratio, as from ``revenue_gap``, and its proven lower end.
    l1, kl : float or None
        How far the fit is from the truth over all assortments. For ``kl``, predictions are
        raised to 1e-9.
    status, seconds
        Those of the fit.
    error : str or None
        Why the cell failed.
    """

    truth: str
    n_assortments: int
    n_choices: int | None
    method: str
    replication: int
    ratio: float | None = None
    ratio_low: float | None = None
    l1: float | None = None
    kl: float | None = None
    status: str | None = None
    seconds: float | None = attrs.field(default=None, eq=False)
    error: str | None = None


@attrs.frozen
class StudySummary(Tabular):
    """The means over the replications of one cell.

    Attributes
    ----------
    truth, n_assortments, n_choices, method
        What was simulated and fitted. An ``n_choices`` of None stands for exact shares.
    runs, failed : int
        The replications that succeeded, and the others.
    ratio, l1, kl : float
        The means.
    worst_ratio : float
        The lowest revenue ratio.
    ratio_margin, l1_margin, kl_margin : float
        Half the width of each mean's 95% Student's t interval.
    """

    truth: str
    n_assortments: int
    n_choices: int | None
    method: str
    runs: int
    failed: int
    ratio: float
    ratio_margin: float
    worst_ratio: float
    l1: float
    l1_margin: float
    kl: float
    kl_margin: float


def _mean_and_margin(values: list[float | None]) -> tuple[float, float]:
    sample = np.array(values, dtype=np.float64)
    if len(sample) < 2:
        return float(sample[0]) if len(sample) else math.nan, math.nan
    error = sample.std(ddof=1) / math.sqrt(len(sample))
    return float(sample.mean()), float(special.stdtrit(len(sample) - 1, 0.975) * error)


@attrs.frozen
class StudyResult(Tabular):
    """What a study found. Print it to see the summary. Its frame has all the rows.

    Attributes
    ----------
    rows : tuple of StudyRow
        One for each cell, in a fixed order.
    """

    rows: tuple[StudyRow, ...] = attrs.field(repr=lambda rows: f"<{len(rows)} rows>")

    def _rows(self) -> list[Row]:
        return rows_of(self.rows)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def summary(self) -> Records[StudySummary]:
        """Average over the replications.

        Returns
        -------
        list of StudySummary
            One for each truth, size of data and method.
        """
        groups = defaultdict(list)
        for row in self.rows:
            groups[row.truth, row.n_assortments, row.n_choices, row.method].append(row)
        lines: Records[StudySummary] = Records()
        for key, rows in groups.items():
            good = [row for row in rows if row.error is None]
            lines.append(
                StudySummary(
                    *key,
                    len(good),
                    len(rows) - len(good),
                    *_mean_and_margin([row.ratio for row in good]),
                    min((row.ratio for row in good if row.ratio is not None), default=math.nan),
                    *_mean_and_margin([row.l1 for row in good]),
                    *_mean_and_margin([row.kl for row in good]),
                )
            )
        return lines

    def write_csv(self, path: PathLike) -> None:
        """Write the rows as a table.

        Parameters
        ----------
        path
            A CSV file, or TSV, xlsx or Parquet if the name ends so.

        Raises
        ------
        DFChoiceError
            If the file cannot be written.
        """
        from dfchoice.io.export import write_table

        header = [field.name for field in attrs.fields(StudyRow)]
        write_table(header, map(attrs.astuple, self.rows), path, "study")

    def __str__(self) -> str:
        def spread(mean: float, margin: float) -> str:
            if math.isnan(mean):
                return "-"
            return f"{100 * mean:.1f}" + ("" if math.isnan(margin) else f" ± {100 * margin:.1f}")

        table = [("truth", "data", "method", "revenue %", "worst %", "L1 × 100", "failed")]
        table += [
            (
                printable(line.truth),
                f"{line.n_assortments}/{line.n_choices or 'exact'}",
                printable(line.method),
                spread(line.ratio, line.ratio_margin),
                spread(line.worst_ratio, math.nan),
                spread(line.l1, line.l1_margin),
                str(line.failed),
            )
            for line in self.summary()
        ]
        return padded_text(table)

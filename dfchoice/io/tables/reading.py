"""One read of one table: which column takes which role, and the read report."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from dfchoice.core.arrays import Bools
from dfchoice.core.errors import InputError, warn
from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.data.account import Account
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.base.table import Chunk, Pass, Table
from dfchoice.io.tables.columns.headings import Fit, MainTable, Role, Roles, Vocabulary, squashed
from dfchoice.io.tables.columns.profile import Profile, count_distinct
from dfchoice.io.tables.sources import Source, open_table
from dfchoice.io.tables.views import FILE, Combined, FilledDown

# A heading, several that together make one label, or None or "" for no column at all.
Naming: TypeAlias = str | Sequence[str] | None

_ADDED_UP = ("count", "quantity", "value")  # roles whose cells count once for each row


def as_headings(names: object, what: str) -> list[str]:
    """Check an argument that gives one heading or several."""
    listed = list(names) if isinstance(names, list | tuple) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"{what} must be the name of a column; got {names!r}")
    return list(map(str, listed))


def open_for(
    source: Source,
    roles: Roles,
    named: Mapping[str, Naming],
    options: Mapping[str, Any],
    also: Iterable[str] = (),
    main: MainTable | None = None,
) -> Table:
    """Open a table whose header has these roles, or the headings ``also``."""
    names = list(also)
    for role, name in named.items():
        if role not in roles:
            raise InputError(
                f"unknown option {role!r}; columns can be named for {', '.join(roles)}"
            )
        names += [] if name is None else as_headings(name, role)
    table = open_table(
        source, Vocabulary(roles, names, main), options.get("encoding"), options.get("sheet")
    )
    if filled := as_headings(options.get("fill_down") or [], "fill_down"):
        table = FilledDown(table, {position_of(table, name) for name in filled})
    return table


def positions_of(table: Table, name: str) -> list[int]:
    """The columns with this heading. Spacing and punctuation count only if they must."""
    for reduced in (heading, squashed):
        wanted = reduced(name)
        if places := [
            k for k, cell in enumerate(table.header) if wanted and reduced(cell) == wanted
        ]:
            return places
    return []


def position_of(table: Table, name: str) -> int:
    places = positions_of(table, name)
    if not places:
        raise table.lacks(f"no column is named {name!r}")
    if len(places) > 1:
        raise table.error(None, f"two columns are named {table.header[places[0]]!r}")
    return places[0]


class Reading:
    """Gives roles to a table's columns, and keeps the read report.

    A role takes the column that the caller names. Otherwise the role takes a column with a usual
    heading, or else a column with a close heading and fitting values. Weaker evidence only ever
    gives a warning.

    Parameters
    ----------
    table
        An open table.
    roles
        The roles, of which earlier roles choose first.
    named
        What the caller said about some of the roles.
    shared
        The positions of columns that are used already, as by a filter. A role takes such a column
        only if no other column fits.
    advise
        Words a hint about roles, as `hint` does.
    reserved
        The positions of columns that no role takes, unless the caller names them.
    """

    def __init__(
        self,
        table: Table,
        roles: Roles,
        named: Mapping[str, Naming],
        shared: Collection[int] = (),
        advise: Callable[..., str] = hint,
        reserved: Collection[int] = (),
    ) -> None:
        self.table = table
        self.roles = dict(roles)
        self._all_roles = roles  # a layout may narrow the others down
        self.named = named
        self.advise = advise
        self.found: dict[str, int] = {}
        self.reserved = set(reserved)
        self.used = {*shared, *reserved}  # the columns that serve without a role of their own
        self.notes: list[str] = []
        self.warnings = list(table.warnings)
        self.dropped: Counter[str] = Counter()
        self._profiles: dict[int, Profile] = {}
        for role, name in named.items():
            if name and role in roles:
                self.take(role, as_headings(name, role))
        for choose in (self.choose_usual, self._choose_close):
            for role in roles:
                if role not in named and role not in self.found:
                    choose(role)

    def take(self, role: str, names: Sequence[str]) -> None:
        """Give a role the column with this heading, or the join of several."""
        if len(names) == 1 and not positions_of(self.table, names[0]):
            names = self.parts_of(names[0])
        positions = [position_of(self.table, name) for name in names]
        if len(positions) > 1:
            self.used.update(positions)
            self.table = Combined(self.table, positions)
            positions = [len(self.table.header) - 1]
        self.found[role] = positions[0]

    def choose_usual(self, role: str) -> None:
        """Give a role the first free column that has one of its usual headings."""
        headings = [heading(cell) for cell in self.table.header]
        for barred in ({*self.found.values(), *self.used}, {*self.found.values(), *self.reserved}):
            for name in self.roles[role].usual:
                places = [k for k, cell in enumerate(headings) if cell == name and k not in barred]
                if len(places) > 1:
                    twice = self.table.header[places[0]]
                    raise self.table.error(None, f"two columns are named {twice!r}")
                if places:
                    self.found[role] = places[0]
                    return

    def _choose_close(self, role: str) -> None:
        taken = {*self.found.values(), *self.reserved}
        free = [k for k in range(len(self.table.header)) if k not in taken]
        if places := self.fitting(self.roles[role], Fit.CLOSE, free):
            # Of "line item id" and "line item name", the one that counts the lines is no label.
            self.found[role] = min(
                places, key=lambda k: (k in self.used, self.profile(k).is_serial)
            )

    def narrow(self, rows: Table) -> None:
        """Go on with some of the table's rows. The roles keep their columns."""
        self.table = rows
        self._profiles = {}

    def profile(self, column: int | str) -> Profile:
        """The first values of a column, which is given by its position or its role."""
        position = self.found[column] if isinstance(column, str) else column
        if position not in self._profiles:
            self._profiles[position] = Profile(self.table.sample[position])
        return self._profiles[position]

    def heading(self, column: int | str) -> str:
        return self.table.header[self.found[column] if isinstance(column, str) else column]

    def unused(self) -> list[int]:
        """The positions of the columns that have a heading, and no use."""
        taken = {*self.found.values(), *self.used}
        return [k for k, cell in enumerate(self.table.header) if cell and k not in taken]

    def fitting(self, role: Role, least: Fit, among: Iterable[int] | None = None) -> list[int]:
        """The unused columns whose headings fit so well, and whose values fit too. Best first."""
        fits = {k: role.fit(self.heading(k)) for k in (self.unused() if among is None else among)}
        places = [k for k, fit in fits.items() if fit >= least and role.holds(self.profile(k))]
        return sorted(places, key=lambda position: -fits[position])

    def is_guessed(self, role: str) -> bool:
        """Whether the role has a column that the caller did not name."""
        return role in self.found and role not in self.named

    def is_vacant(self, role: str) -> bool:
        """Whether the role has no column, although the caller did not switch the role off."""
        return role not in self.found and role not in self.named

    def warn(self, text: str) -> None:
        """Warn of something that looks wrong, and keep it for the read report."""
        message = f"{self.table.name}: " + text
        if message not in self.warnings:
            self.warnings.append(message)
            warn(message)

    def warn_of_default(self, role: str, candidates: Sequence[int]) -> None:
        """Say that a default stands in, although these columns could fill the role."""
        if candidates and self.is_vacant(role):
            others = f" or {self.shown(candidates[1:])}" if len(candidates) > 1 else ""
            self.warn(
                f"no {role} column was found, so {self.roles[role].default}. If "
                f"{self.shown(candidates[:1])}{others} is that column, give "
                + self.advise(**{role: self.heading(candidates[0])})
                + "; if there is none, "
                + self.advise(**{role: None})
            )

    def shown(self, positions: Sequence[int]) -> str:
        """Some columns for a message, each with its first values."""

        def show(position: int) -> str:
            values = ", ".join(text[:24] for text in self.profile(position).texts[:3])
            return f"{self.heading(position)!r} ({values.replace('`', '') or 'empty'})"

        more = f" or {len(positions) - 4} more" if len(positions) > 4 else ""
        return " or ".join(map(show, positions[:4])) + more

    def warn_of_rivals(self, role: str, rivals: Sequence[int], how: str = "") -> None:
        """Say that other columns fit a role as well as the column that was taken."""
        if rivals and self.is_guessed(role):
            own = self.heading(role)
            names = [self.heading(position) for position in rivals]
            self.warn(
                f"{own!r} was taken for the {role}, but {listing(names, 4)} fits too{how}. "
                "Choose with "
                + self.advise(**{role: names[0]})
                + " or "
                + self.advise(**{role: own})
            )

    def other_numbers(self, role: str) -> list[int]:
        """The unused columns that are headed like a role's own, and hold other numbers."""
        if not self.is_guessed(role):
            return []
        own = self.profile(role).numbers.tolist()
        rivals = self.fitting(self.roles[role], Fit.CLOSE)
        return [position for position in rivals if self.profile(position).numbers.tolist() != own]

    def finer_labels(self, role: str) -> list[int]:
        """The unused columns that are headed like a role's own, and tell more rows apart."""
        if not self.is_guessed(role):
            return []
        own = self.profile(role)
        rivals = self.fitting(self.roles[role], Fit.CLOSE)
        return [k for k in rivals if count_distinct(own, self.profile(k)) > count_distinct(own)]

    def candidates(self, role: str) -> list[int]:
        """The unused columns whose headings point to a role, and whose values suit it."""
        places = self.fitting(self._all_roles[role], Fit.CUE, self.unused()[:200])
        return [k for k in places if self._all_roles[role].suits(self.profile(k))]

    def likely(self, role: str) -> str:
        """The heading of a role's only candidate, or else a placeholder."""
        places = self.candidates(role)
        return self.heading(places[0]) if len(places) == 1 else "NAME"

    def advice_for(self, roles: Sequence[str]) -> str:
        """How to name the columns of some roles."""
        advice = self.advise(**{role: self.likely(role) for role in roles})
        return advice + self.choices_for(roles[0])

    def choices_for(self, role: str) -> str:
        """A further sentence on the columns that could have a role, with a few values each."""
        wanted = self._all_roles[role]
        places = self.candidates(role) or [
            position
            for position in self.unused()[:200]
            if wanted.holds(self.profile(position)) and wanted.suits(self.profile(position))
        ]
        places.sort(key=lambda position: wanted.is_barred(self.heading(position)))
        return f". The {role} may be {self.shown(places)}" if places else ""

    def parts_of(self, name: str) -> list[str]:
        """The file's own columns behind a heading, which may join several."""
        parts = name.split("+")
        return parts if all(positions_of(self.table, part) for part in parts) else [name]

    def keep(self, chunk: Chunk, kept: Bools, reason: str) -> Chunk:
        """Some of the rows. The others go into the read report."""
        self.dropped[reason] += len(kept) - int(kept.sum())
        return chunk.take(kept)

    def require(self, *roles: str) -> None:
        if missing := [role for role in roles if role not in self.found]:
            raise self.table.lacks(
                f"the {missing[0]!r} column is missing",
                "Name the right one, as in " + self.advice_for(missing),
            )

    def chunks(
        self, *roles: str, extra: Mapping[str, int] | None = None, needs_extra: bool = False
    ) -> Iterator[Chunk]:
        """The one pass that counts: the columns of these roles or all roles, and some others.

        A short row may lack the other columns, unless they are needed.
        """
        own = {role: self.found[role] for role in roles or self.found if role in self.found}
        positions = own | dict(extra or {})
        added_up = [own[role] for role in _ADDED_UP if role in own]
        how = Pass(
            needed=list((positions if needs_extra else own).values()),
            added_up=added_up,
            dropped=self.dropped,
        )
        for rows, columns in self.table.read(list(positions.values()), how):
            yield Chunk(self.table, rows, dict(zip(positions, columns, strict=True)))

    def account(self, layout: str, **found: Any) -> Account:
        """The read report, with what the reader found in the lines."""
        return Account(
            source=self.table.name,
            layout=layout,
            columns={role: self.heading(role) for role in self.roles if role in self.found},
            unused=tuple(name for name in map(self.heading, self.unused()) if name != FILE),
            defaults={
                name: role.default
                for name, role in self.roles.items()
                if role.default and name not in self.found
            },
            dropped={reason: count for reason, count in self.dropped.items() if count},
            notes=tuple(self.notes),
            warnings=tuple(self.warnings),
            **found,
        )

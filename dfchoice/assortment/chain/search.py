"""Local search for a whole chain.

Given the list, the clusters and prices on the floors, each group of stores is searched by itself.
That is called *settling*. The group's detours then show what each product is worth to the group.
Summed over the groups and less the fees, those worths guide the changes of the list.

A change is kept if the settled chain earns more. The search tries four kinds at random:

- A product is listed or delisted against the guess, and the list then makes up for that. The guess
  cannot see the exchange of two close substitutes.
- Each group in turn searches further afield, while the others stay as they are.
- The stores pick their clusters anew, among more ranges.
- A store moves to another cluster, whose range then adapts.
"""

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np

from dfchoice.assortment.chain.clusters import RangePool
from dfchoice.assortment.chain.floors import meet_floors
from dfchoice.assortment.chain.groups import GroupSearch, free_search
from dfchoice.assortment.chain.program import DEAREST, VOLUMES, Answer, Chain
from dfchoice.assortment.mip.feasibility import obey_rules
from dfchoice.assortment.problem.problem import with_rows
from dfchoice.assortment.search.descent import Surroundings, descend
from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.core.run import Clock, OutOfTime

_RIVALS = 4  # new ranges in one change of the clusters


@attrs.frozen(eq=False, slots=False)
class Settled:
    """An answer, with the search that gave the answer and where that search left each group."""

    answer: Answer
    search: GroupSearch
    ends: Sequence[Surroundings]

    @cached_property
    def worth(self) -> Floats:
        """What the chain would earn more with each product on the list than without."""
        chain = self.search.chain
        holds = np.array([end.assortment for end in self.ends])
        changes = np.array([end.detours.values - end.value for end in self.ends])
        vast = DEAREST * chain.scales.sum()
        gains = np.maximum(changes, -vast) * np.where(holds, -1, 1)
        # A product that no group wants goes where the product does least harm.
        return np.asarray(np.maximum(gains, 0).sum(axis=0) + np.minimum(gains.max(axis=0), 0))


class ChainSearch:
    """Keeps the best answer so far, and looks for better ones.

    Parameters
    ----------
    chain, seed
        The program, and the seed of the random changes.
    report
        Called with each better answer.
    is_exhaustive
        Whether a group's search tries every assortment.
    """

    def __init__(
        self,
        chain: Chain,
        seed: int,
        report: Callable[[Answer], object] = lambda _: None,
        is_exhaustive: bool = False,
    ) -> None:
        self.chain = chain
        self.answer: Answer | None = None
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._report = report
        self._is_exhaustive = is_exhaustive
        self._settled: Settled | None = None
        self._common: Bools | None = None
        self._untried: list[int] = []

    @property
    def floor_prices(self) -> Floats:
        """What reaching each floor costs at the margin, as far as the search has seen."""
        if self._settled is None:
            return np.zeros(len(self.chain.volumes))
        return self._settled.search.volume_prices

    def offer(self, answer: Answer) -> None:
        """Keep this answer if it is the best so far."""
        if answer.beats(self.answer):
            self.answer = answer
            self._report(answer)

    def begin(
        self, clock: Clock, starts: Sequence[Bools] = (), free: "ChainSearch | None" = None
    ) -> None:
        """Find a first good answer. Each start has an assortment for every store.

        One assortment for all stores comes first, as that is quick and keeps nearly any rule.
        ``free`` is a search of the same chain without clusters, if one has run.
        """
        chain = self.chain
        search = free_search(chain, clock, self._is_exhaustive)
        nothing = np.zeros((len(chain.stores), chain.size), dtype=np.bool_)
        if free is not None:
            self._common = free._common
        else:
            self._common = search.common([each.mean(axis=0) >= 0.5 for each in starts])
        starts = [*starts, *([] if self._common is None else [nothing | self._common])]
        for start in starts:
            self.offer(chain.answer(start))
        first = (
            self.answer if self.answer and not chain.limits.excess(self.answer.offered) else None
        )
        with contextlib.suppress(OutOfTime):
            if first is not None and chain.limits.clusters in (None, 1):
                self._settle_from([first.offered, *starts], clock)
            elif chain.limits.clusters is None:
                self._keep(self._settle(self._under(~nothing[0], clock), starts or [nothing]))
            else:
                # A cluster's smallest store would keep the list short, so the free stores make it.
                if free is None:
                    free = ChainSearch(chain.without_clusters(), self._seed)
                    free.begin(clock.part(0.5), starts)
                self._regroup(clock, free.answer and free.answer.offered, free)
            self._improve_list(clock)

    def shake_while_it_gains(self, clock: Clock) -> None:
        """Let all groups search further afield, again and again."""
        with contextlib.suppress(OutOfTime):
            while self._settled is not None and self._shake(self._settled, clock):
                self._improve_list(clock)

    def _settle_from(self, starts: Sequence[Bools], clock: Clock) -> None:
        """Under the first start's list. A start that keeps the rules gives an end that does."""
        search = self._under(np.asarray(starts[0].any(axis=0)), clock)
        self._keep(self._settle(search, starts, holds_wanted=True))
        if self.chain.limits.wanted_on_list.any():
            self._keep(self._settle(search, starts))

    def go_on_from(self, offered: Bools, clock: Clock) -> None:
        """Search from these assortments, which need not keep the chain's rules."""
        answer = self.chain.answer(offered)
        self.offer(answer)
        with contextlib.suppress(OutOfTime):
            if self._settled is None or not self.chain.limits.excess(offered):
                self._settle_from([offered], clock)
            if self.chain.limits.clusters is not None:
                self._regroup(clock, offered, self)
            elif (now := self._settled) is not None:
                search = attrs.evolve(now.search, clock=clock)
                self._keep(self._settle(search, [now.answer.offered, offered]))
            self._improve_list(clock)

    def try_list(self, preference: Floats, clock: Clock) -> None:
        """Try the allowed list whose products have the largest sum of these numbers."""
        with contextlib.suppress(OutOfTime):
            if (now := self._settled) is not None and self._keep(
                self._relisted(now, self._best_list(now, preference, self.chain.size, clock), clock)
            ):
                self._improve_list(clock)

    def improve(self, clock: Clock, patience: int) -> None:
        """Try random changes, until so many in a row have failed."""
        limits = self.chain.limits
        changes = [self._shake]
        changes += [self._kick_list] * 2 * bool(limits.minded_on_list.any())
        changes += [self._add_rivals, self._move_store] * 2 * (limits.clusters not in (None, 1))
        failures = 0
        with contextlib.suppress(OutOfTime):
            while failures < patience * len(changes) and self._settled is not None:
                clock.check()
                failures += 1
                if changes[self._rng.integers(len(changes))](self._settled, clock):
                    failures = 0
                    self._improve_list(clock)

    def _keep(self, settled: Settled | None) -> bool:
        """Go on from there, if that is better."""
        if settled is None or (self._settled and not settled.answer.beats(self._settled.answer)):
            return False
        self._settled = settled
        self.offer(settled.answer)
        return True

    def _under(self, listed: Bools, clock: Clock) -> GroupSearch:
        allowed = listed | ~self.chain.limits.minded_on_list
        return GroupSearch(self.chain, clock, allowed, self.floor_prices, self._is_exhaustive)

    def _improve_list(self, clock: Clock) -> None:
        """Change the list as the guesses say. If that fails, half as many changes are tried.

        While a floor is missed, its price goes on rising, and the list follows the price.
        """
        chain = self.chain
        radius = chain.size * bool(chain.limits.minded_on_list.any())
        while now := self._settled:
            if radius:
                listed = self._best_list(now, now.worth - chain.fees, radius, clock)
                if not self._keep(self._relisted(now, listed, clock)):
                    radius = min(radius, int((listed != now.answer.listed).sum())) // 2
                continue
            if not (now.answer.breach and len(chain.volumes)):
                return
            again = self._settle(attrs.evolve(now.search, clock=clock), [now.answer.offered])
            if not self._keep(again):
                if not (again.search.volume_prices > 2 * now.search.volume_prices).any():
                    return
                self._settled = attrs.evolve(again, answer=now.answer)
            radius = chain.size * bool(chain.limits.minded_on_list.any())

    def _best_list(
        self, now: Settled, gains: Floats, radius: int, clock: Clock, frozen: int | None = None
    ) -> Bools:
        """The list with the most gains, within so many changes if the list's rules allow that."""
        listed = now.answer.listed
        rules = self.chain.limits.listing
        near = with_rows(rules, 1 - 2.0 * listed[None], np.array([radius - float(listed.sum())]))
        free = self.chain.limits.minded_on_list & (np.arange(len(listed)) != frozen)

        def evaluate(lists: Bools) -> tuple[Floats, Floats]:
            return (1.0 * lists - listed) @ gains, np.full(len(lists), np.inf)

        end = descend(evaluate, near, listed, free, clock)
        if end.breach and frozen is None and not rules.obeys_rows(listed):
            start = obey_rules(rules, clock).offered
            end = descend(evaluate, rules, listed if start is None else start, free, clock)
        return end.assortment

    def _relisted(self, now: Settled, listed: Bools, clock: Clock) -> Settled | None:
        if (listed == now.answer.listed).all():
            return None
        search = attrs.evolve(self._under(listed, clock), volume_prices=now.search.volume_prices)
        return self._settle(search, [now.answer.offered])

    def _kick_list(self, now: Settled, clock: Clock) -> bool:
        """Products take turns, from those whose place on the list is least sure."""
        if not self._untried:
            minded = np.flatnonzero(self.chain.limits.minded_on_list)
            gains = (now.worth - self.chain.fees)[minded]
            is_listed = now.answer.listed[minded]
            # Under a cap, a product competes with the weakest listed product, or the best other.
            ranks = np.argsort(np.argsort(gains))
            self._untried = minded[np.argsort(-np.abs(ranks - (~is_listed).sum()))].tolist()
        product = self._untried.pop()
        kicked = self._relisted(
            now, now.answer.listed ^ (np.arange(self.chain.size) == product), clock
        )
        assert kicked is not None
        mended = self._best_list(kicked, kicked.worth - self.chain.fees, 2, clock, product)
        return self._keep(kicked) | self._keep(self._relisted(kicked, mended, clock))

    def _move_store(self, now: Settled, clock: Clock) -> bool:
        """One or two stores change their cluster, even if their rules forbid its range."""
        _, cluster = distinct_rows(now.answer.offered)
        offered = now.answer.offered.copy()
        target = self._rng.integers(self.chain.limits.clusters or 1)
        moved = self._rng.integers(len(cluster), size=self._rng.integers(1, 3))
        offered[moved] = offered[cluster == target][0] if target in cluster else offered[moved[0]]
        cluster[moved] = target
        groups = [np.flatnonzero(cluster == number) for number in np.unique(cluster)]
        return self._wander(now, offered, groups, clock)

    def _shake(self, now: Settled, clock: Clock) -> bool:
        offered = now.answer.offered.copy()
        return self._wander(now, offered, self.chain.groups(offered), clock)

    def _wander(self, now: Settled, offered: Bools, groups: list[Ints], clock: Clock) -> bool:
        """Each group in turn looks further afield, and pays for the products that it alone has.

        Every other time, a group must supply what the others leave of the floors. Prices alone
        cannot fit a few large groups to a floor.
        """
        chain = self.chain
        listing = chain.limits.listing
        search = attrs.evolve(now.search, clock=clock, allowed=np.ones(chain.size, dtype=np.bool_))
        holders = offered.sum(axis=0)
        has_needs = len(chain.volumes) > 0 and self._rng.random() < 0.5
        volumes = chain.answer(offered, now.answer).outcomes[:, VOLUMES]
        for stores in map(groups.__getitem__, self._rng.permutation(len(groups))):
            holders -= offered[stores].sum(axis=0)
            is_own = holders == 0
            rules = with_rows(
                chain.limits.of(stores),
                listing.matrix * is_own,
                listing.limits - listing.matrix @ ~is_own,
            )
            if not clock.expired:
                start = offered[stores[0]]
                needs = 1 - np.delete(volumes, stores, axis=0).sum(axis=0) if has_needs else None
                fees = chain.fees * is_own
                offered[stores] = search.wander(stores, start, rules, fees, self._rng, needs)
                for store in stores if has_needs else ():
                    volumes[store] = chain.outcomes(store, offered[None, store])[0, VOLUMES]
            holders += offered[stores].sum(axis=0)
        if (offered == now.answer.offered).all():
            return False
        self.offer(wandered := chain.answer(offered, now.answer))
        search = attrs.evolve(self._under(holders > 0, clock), volume_prices=search.volume_prices)
        settled = self._settle(search, [offered], holds_wanted=True)
        if wandered.beats(settled.answer):
            settled = attrs.evolve(settled, answer=wandered)
        return self._keep(settled)

    def _add_rivals(self, now: Settled, clock: Clock) -> bool:
        return self._regroup(clock, None, self)

    def _regroup(self, clock: Clock, own: Bools | None, source: "ChainSearch") -> bool:
        """Share ranges anew, under the list and the prices that the source has reached."""
        count = self.chain.limits.clusters
        if count is None or source.answer is None:
            return False
        search = attrs.evolve(
            self._under(source.answer.listed, clock), volume_prices=source.floor_prices
        )
        pool = RangePool(search)
        for each in (own, self.answer and self.answer.offered):
            if each is not None:
                pool.seed(each & search.allowed)
        for _ in range(_RIVALS * (count > 1)):
            pool.add_rival(source.answer.offered, count, self._rng)
        return self._keep(self._settle(search, [pool.share(count)]))

    def _settle(
        self, search: GroupSearch, starts: Sequence[Bools], holds_wanted: bool = False
    ) -> Settled:
        """Search every group from each start. The first start's rows define the clusters.

        With ``holds_wanted``, a product that is wanted on the list stays where the start has it.
        """
        chain = self.chain
        groups = chain.groups(starts[0])
        wanted = search.allowed & chain.limits.wanted_on_list
        firsts = starts[0][[stores[0] for stores in groups]]
        required = _first_holders(firsts) & wanted & holds_wanted
        ends: list[Surroundings] = []
        try:
            for stores, own in zip(groups, required, strict=True):
                search.clock.check()
                ends.append(search.reach(stores, [each[stores[0]] for each in starts], own))
            _place_wanted(search, groups, ends, required, wanted)
            ranges = np.array([end.assortment for end in ends])
            if len(chain.volumes) and self._is_promising(search, ends):
                required |= _first_holders(ranges) & wanted
                search, ranges = meet_floors(search, groups, ends, required)
        except OutOfTime:  # the groups that were searched may still improve on the start
            firsts[: len(ends)] = np.reshape([end.assortment for end in ends], (-1, chain.size))
            self.offer(chain.answer(_by_store(groups, firsts), self.answer))
            raise
        return Settled(chain.answer(_by_store(groups, ranges), self.answer), search, ends)

    def _is_promising(self, search: GroupSearch, ends: list[Surroundings]) -> bool:
        """Whether the ends may lead to a better answer. Meeting the floors adds no priced value."""
        if any(end.breach for end in ends):
            return False
        if self._settled is None or self._settled.answer.breach:
            return True
        fees = self.chain.fees @ np.any([end.assortment for end in ends], axis=0)
        value = sum(end.value for end in ends) - search.volume_prices.sum() - fees
        return bool(value > self._settled.answer.value)


def _by_store(groups: list[Ints], ranges: Bools) -> Bools:
    spread = np.repeat(ranges, [len(stores) for stores in groups], axis=0)
    return np.asarray(spread[np.argsort(np.concatenate(groups))])


def _first_holders(ranges: Bools) -> Bools:
    """Groups x N: each product in the first group that has the product."""
    return np.asarray(ranges & (ranges.cumsum(axis=0) == 1))


def _place_wanted(
    search: GroupSearch,
    groups: list[Ints],
    ends: list[Surroundings],
    required: Bools,
    wanted: Bools,
) -> None:
    """Put each listed product that no group has where it does least harm. Changes the arguments."""
    left = wanted.copy()
    while (missing := left & ~np.any([end.assortment for end in ends], axis=0)).any():
        search.clock.check()
        product = int(missing.argmax())
        left[product] = False
        changes = [
            end.detours.values[product] - end.value
            if end.detours.assortments[product][own].all()
            else -np.inf
            for end, own in zip(ends, required, strict=True)
        ]
        if changes[group := int(np.argmax(changes))] > -np.inf:
            required[group, product] = True
            start = ends[group].detours.assortments[product]
            ends[group] = search.descend(groups[group], start, required[group])

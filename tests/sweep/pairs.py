"""A few cases that between them take every feasible pair of options."""

from collections import namedtuple
from itertools import combinations, product


class Never:
    """
    Values of two options that do not go together.

    `reason` matches the error that refuses them. It is None if there is no way to
    ask for them, as when a model has no such argument.
    """

    def __init__(self, reason, **values):
        self.reason = reason
        sides = ([(name, value) for value in values[name]] for name in values)
        self.pairs = {frozenset((a, b)) for a, b in product(*sides)}


def pairs_of(case):
    return set(map(frozenset, combinations(case._asdict().items(), 2)))


class Sweep:
    """
    A greedy covering array. The same options always give the same cases.

    The values in `costly` are taken only where they add a pair.
    """

    def __init__(self, *rules, costly, **options):
        self.rules, self.costly, self.options = rules, costly.items(), options
        self.Case = namedtuple("Case", options)
        self.pairs = [
            frozenset(pair)
            for a, b in combinations(options, 2)
            for pair in product(*([(n, v) for v in options[n]] for n in (a, b)))
        ]
        assert all(rule.pairs <= set(self.pairs) for rule in rules), "a misspelt rule"
        self.cases, wanted = [], set(self.pairs)
        for pair in self.pairs:
            if pair in wanted and (case := self.complete(pair, rules, wanted)):
                self.cases.append(case)
                wanted -= pairs_of(case)
        self.infeasible = [pair for pair in self.pairs if pair in wanted]

    def complete(self, pair, rules, wanted=frozenset()):
        """Find a case with `pair` that obeys `rules`, and has many `wanted` pairs."""
        banned = set().union(*(rule.pairs for rule in rules))

        def count(item, chosen, among):
            return sum(frozenset((item, other)) in among for other in chosen)

        def extend(chosen):
            free = [
                [(name, v) for v in values if not count((name, v), chosen, banned)]
                for name, values in self.options.items()
                if name not in dict(chosen)
            ]
            if not free:
                return self.Case(**dict(chosen))
            items = free[0] if all(free) else []
            # Ties are broken in turn, so that no value becomes the usual one.
            turn = len(self.cases) % max(len(items), 1) if wanted else 0
            items = items[turn:] + items[:turn]
            items.sort(key=lambda i: (-count(i, chosen, wanted), i in self.costly))
            return next(filter(None, (extend([*chosen, i]) for i in items)), None)

        return None if pair in banned else extend(list(pair))

    def refusals(self):
        """Map a case for each infeasible pair that can be asked for to its errors."""
        refusing = [rule for rule in self.rules if rule.reason]
        found = {}
        for pair in self.infeasible:
            # A case that breaks one rule alone must be refused for that very reason.
            for broken in [*([rule] for rule in refusing), refusing]:
                kept = [rule for rule in self.rules if rule not in broken]
                if case := self.complete(pair, kept):
                    own = [r.reason for r in broken if r.pairs & pairs_of(case)]
                    found[case] = "|".join(own)
                    break
        return found

    @staticmethod
    def label(case):
        """Name a case by the options that it sets."""
        shown = [(n, v) for n, v in case._asdict().items() if v is not None]
        return ",".join(f"{name}={value}" for name, value in shown)

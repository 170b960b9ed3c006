"""The account of all that an import left out, merged, filled in or guessed."""

from collections import Counter, defaultdict

_MAX_EXAMPLES = 12


class Summary:
    def __init__(self) -> None:
        self._remarks: list[str] = []
        self._counts: Counter[str] = Counter()
        self._examples: defaultdict[str, dict[str, None]] = defaultdict(dict)

    def remark(self, sentence: str) -> None:
        self._remarks.append(sentence)

    def count(self, what: str, *examples: str, times: int = 1) -> None:
        self._counts[what] += times
        self._examples[what].update(dict.fromkeys(examples))

    def lines(self) -> list[str]:
        return self._remarks + [f"{what}: {n}{self._listed(what)}" for what, n in self._counts.items() if n]

    def _listed(self, what: str) -> str:
        examples = list(self._examples[what])
        if more := examples[_MAX_EXAMPLES:]:
            examples[_MAX_EXAMPLES:] = [f"and {len(more)} more"]
        return f" ({', '.join(examples)})" if examples else ""

"""What a check of the paper's assumptions found."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from tcsde.messages.notation import listed

STABILITY = ("(3.9)", "(3.10)")


@dataclass(frozen=True)
class Finding:
    """This is the verdict on one condition.

    `holds` is True if the search found no violation, which is no proof, and None if it was not checked.
    """

    name: str
    condition: str
    holds: bool | None
    constants: dict[str, float] = field(default_factory=dict)
    point: dict[str, Any] | None = None  # where it is violated
    reason: str = ""

    def __str__(self) -> str:
        constants = {name: f"{value:.4g}" for name, value in self.constants.items()}
        return f"{self.name}, {self.condition}: {self.outcome(constants)}"

    def outcome(self, values: Mapping[str, str]) -> str:
        """Describe what was found, with the texts in `values` for the constants."""
        constants = ", ".join(f"{name} = {value}" for name, value in values.items())
        where = ", ".join(f"{name} = {_short(value)}" for name, value in (self.point or {}).items())
        verdict = {True: "no violation found", False: "violated", None: "not checked"}[self.holds]
        details = [
            constants and f"with {constants}",
            where and f"at {where}",
            self.reason and f"({self.reason})",
        ]
        return " ".join(filter(None, [verdict, *details]))


def _short(value: Any) -> str:
    return f"({', '.join(map(_short, value))})" if isinstance(value, list) else f"{value:.12g}"


class Findings(Mapping[str, Finding]):
    """This maps conditions' names to findings, with the `region` searched or the `obstacle` to a search.

    A `caveat` puts the equation outside the theorems, whatever was found.
    """

    def __init__(self, findings: list[Finding], region: str, obstacle: str = "", caveat: str = "") -> None:
        self._findings, self.region = {finding.name: finding for finding in findings}, region
        self.obstacle, self.caveat = obstacle, caveat

    @classmethod
    def beyond_theorems(cls, conditions: Mapping[str, str], obstacle: str, beyond: str) -> "Findings":
        reason = f"the theorems do not cover {beyond}"
        return cls([Finding(*named, None, reason=reason) for named in conditions.items()], "", obstacle)

    def __getitem__(self, name: str) -> Finding:
        return self._findings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    def warnings(self) -> list[str]:
        """List what puts the equation outside the convergence theorems, which do not need stability."""
        if self.obstacle:
            return [self.obstacle]
        violated = [found for found in self.values() if found.holds is False and found.name not in STABILITY]
        return [text for text in (self.caveat, *map(str, violated)) if text]

    def to_dict(self) -> dict[str, Any]:
        return {
            "searched": self._scope,
            "warnings": self.warnings(),
            "findings": [asdict(finding) for finding in self.values()],
        }

    @property
    def _scope(self) -> str:
        return self.obstacle or f"A numerical search of {self.region}. It is not a proof."

    def __repr__(self) -> str:
        if self.obstacle:
            return self.obstacle
        return "\n".join([*map(str, self.values()), self.scope()])

    def scope(self) -> str:
        """Return the sentences that say what the findings do and do not show."""
        return (
            f"Only the theorems on decay need {' and '.join(STABILITY)}. {self._scope} {self.caveat}".strip()
        )


def note_on_assumptions(searched: Mapping[str, Any], needed: Container[str]) -> list[str]:
    """Return at most one note on the violated conditions among `needed`. `searched` is from `to_dict`."""
    violated = [
        Finding(**one) for one in searched["findings"] if one["holds"] is False and one["name"] in needed
    ]
    if not violated:
        return []
    bounds = [one.constants["bound"] for one in violated if "bound" in one.constants]
    if len(bounds) == len(violated):
        return [
            f"The theorems of Deng and Liu need {violated[-1].condition}. Use steps below {min(bounds):.3g}."
        ]
    names = listed([one.name for one in violated if "bound" not in one.constants])
    return [
        f"The equation violates {names} of Deng and Liu, so their theorems promise nothing for it. "
        "`tcsde check` shows where."
    ]

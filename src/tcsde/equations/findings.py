"""What a check of the paper's assumptions found."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

STABILITY = ("(3.9)", "(3.10)")


@dataclass(frozen=True)
class Finding:
    """`holds` is True if the search found no violation, which is no proof; None if it could not be asked."""

    name: str
    condition: str
    holds: bool | None
    constants: dict[str, float] = field(default_factory=dict)
    point: dict[str, Any] | None = None  # where it is violated
    reason: str = ""

    def __str__(self) -> str:
        constants = ", ".join(f"{name} = {value:.4g}" for name, value in self.constants.items())
        where = ", ".join(f"{name} = {_short(value)}" for name, value in (self.point or {}).items())
        verdict = {True: "no violation found", False: "violated", None: "not checked"}[self.holds]
        details = [
            constants and f"with {constants}",
            where and f"at {where}",
            self.reason and f"({self.reason})",
        ]
        return f"{self.name}, {self.condition}: " + " ".join(filter(None, [verdict, *details]))


def _short(value: Any) -> str:
    return f"({', '.join(map(_short, value))})" if isinstance(value, list) else f"{value:.12g}"


class Findings(Mapping[str, Finding]):
    """Findings by name, and the `region` that was searched; or the `obstacle` to any search.

    A `caveat` puts the equation outside the theorems, whatever was found.
    """

    def __init__(self, findings: list[Finding], region: str, obstacle: str = "", caveat: str = "") -> None:
        self._findings, self.region = {finding.name: finding for finding in findings}, region
        self.obstacle, self.caveat = obstacle, caveat

    @classmethod
    def beyond_theorems(cls, conditions: Mapping[str, str], obstacle: str) -> "Findings":
        reason = "the theorems do not cover physical time"
        return cls([Finding(*named, None, reason=reason) for named in conditions.items()], "", obstacle)

    def __getitem__(self, name: str) -> Finding:
        return self._findings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    def warnings(self) -> list[str]:
        """The violations that put an equation outside the convergence theorems. Stability is optional."""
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
        optional = f"Only the theorems on decay need {' and '.join(STABILITY)}."
        return "\n".join([*map(str, self.values()), f"{optional} {self._scope} {self.caveat}".strip()])

"""What a market's rules offer. Code asks this, and never which rules or contract it has."""

from dataclasses import dataclass, replace
from typing import Literal

from clearing.errors import PeerwattError

RulesName = Literal["study", "community"]
Feature = Literal["signed_actions", "corrects", "by_phase", "restates"]


@dataclass(frozen=True)
class Rules:
    name: RulesName
    """As a market file and JSON give it."""
    most_name_bytes: int
    most_limit_watts: int
    shares: bool = False
    """Every member is metered, and what the meters show is shared among neighbours."""
    by_level: bool = False
    """The auction fills equal limits pro rata, and sets one price at the margin."""
    free_rates: bool = False
    """The utility's rates may vary by slot and by day, be negative, or cross."""
    signed_actions: bool = False
    """Accounts act by messages that anyone relays, so they can sign in, use a passkey, name a
    delegate, leave, and pay through the operator's bank."""
    correction_days: int = 0
    """For how long after a day's end its readings can be supplied or changed."""
    by_phase: bool = False
    """A member registers its phase, and the grid is checked phase by phase."""
    restates: bool = False
    """What a member owes follows from the final facts alone. Slots are restated, days open late,
    rates are replaced, connections reach back and accounts are adjusted. The fee comes out of
    gain, there may be a standing charge, and sharing rounds without favour."""

    @property
    def corrects(self) -> bool:
        return self.correction_days > 0

    def __str__(self) -> str:
        return self.name

    def require(self, feature: Feature, wish: str) -> None:
        """`wish` completes "nobody can"."""
        if not getattr(self, feature):
            which = "the earlier community" if self.shares else "the study's"
            raise PeerwattError(f"this market follows {which} rules, under which nobody can {wish}")


STUDY = Rules("study", most_name_bytes=64, most_limit_watts=4 * (2**24 - 1))
# Each is numbered as the format of its market file is.
COMMUNITY_2 = Rules(
    "community",
    most_name_bytes=256,
    most_limit_watts=2**24 - 1,
    shares=True,
    by_level=True,
    free_rates=True,
    signed_actions=True,
    correction_days=62,
    by_phase=True,
)
COMMUNITY_3 = replace(COMMUNITY_2, correction_days=366, restates=True)
COMMUNITY = COMMUNITY_3
"""What a new community market follows."""
RULES: dict[str, Rules] = {rules.name: rules for rules in (STUDY, COMMUNITY)}

"""A feeder's value, as its part of the utility's asset register."""

from collections.abc import Sequence
from dataclasses import dataclass

GROUPS = ("lv_only", "common", "shared")


@dataclass(frozen=True)
class Asset:
    group: str
    acquired: float
    book: float


@dataclass(frozen=True)
class Utility:
    """The defaults are the study's. Networks are low, medium and high voltage."""

    lv_sales_kwh: float = 6_012_074_036
    all_sales_kwh: float = 28_468_547_728
    network_km: Sequence[float] = (36_005.82, 25_927.39, 1_777.43)
    cost_per_km: Sequence[float] = (360_452, 775_982, 2_518_367)

    def lv_share(self, group: str) -> float:
        values = [km * cost for km, cost in zip(self.network_km, self.cost_per_km, strict=True)]
        shares = {
            "lv_only": 1.0,
            "common": self.lv_sales_kwh / self.all_sales_kwh,
            "shared": values[0] / sum(values),
        }
        return shares[group]


def feeder_value(assets: Sequence[Asset], utility: Utility, km: float) -> tuple[float, float]:
    """As acquired and at book value, for `km` of the low-voltage network."""
    parts = [utility.lv_share(asset.group) * km / utility.network_km[0] for asset in assets]
    return (
        sum(asset.acquired * part for asset, part in zip(assets, parts, strict=True)),
        sum(asset.book * part for asset, part in zip(assets, parts, strict=True)),
    )

"""A feeder's value, from the utility's asset register."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import fsum
from pathlib import Path

from clearing.choices import Choice
from clearing.errors import InputError
from oracle.tariff.assets import GROUPS, Utility, feeder_value
from peerwatt.files.assets import read_assets
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.studies.examples import EXAMPLES

STUDY_KM = 0.29383


@dataclass(frozen=True)
class GroupValue:
    """A group of assets: its total in the register, and the feeder's part of it."""

    register_acquired: float
    register_book: float
    lv_share: float
    acquired: float
    book: float


@dataclass(frozen=True)
class Valuation:
    register: Path | None
    km: float
    acquired: float
    book: float
    groups: Mapping[str, GroupValue]


def value_feeder(
    register: Path | None, utility: Utility, km: float = STUDY_KM, options: FileOptions = DETECT
) -> Valuation:
    """With no register, this takes the study's."""
    assets = read_assets(register or EXAMPLES / "study_assets.csv", options)
    if utility.lv_sales_kwh > utility.all_sales_kwh:
        raise InputError(f"{Choice('sales_kwh')}: LV sales are above all sales; give LV first")
    if km > utility.network_km[0]:
        raise InputError(
            f"a feeder of {km:g} km is longer than the whole LV network ({Choice('network_km')})"
        )
    groups = {}
    for group in GROUPS:
        members = [asset for asset in assets if asset.group == group]
        groups[group] = GroupValue(
            fsum(asset.acquired for asset in members),
            fsum(asset.book for asset in members),
            utility.lv_share(group),
            *feeder_value(members, utility, km),
        )
    return Valuation(register, km, *feeder_value(assets, utility, km), groups)


def feeder_km(feeder: str) -> float:
    from oracle.wheeling.network import Network
    from peerwatt.files.feeder import read_feeder

    return float(Network(read_feeder(feeder)).circuit_km.sum())

"""The study's day, played on a new ledger and then audited."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from clearing.progress import Report, silent
from ledger.formats.folder import open_ledger
from oracle.settings.settings import Settings
from peerwatt.audit.report import AuditReport
from peerwatt.audit.sources import audit_folder
from peerwatt.studies.run.played import PlayedDay, played_day
from peerwatt.studies.run.playing import Player, create_simulation
from peerwatt.studies.run.study import study_scenario


@dataclass(frozen=True)
class Demo:
    played: PlayedDay
    audit: AuditReport


def play_demo(folder: Path, progress: Report = silent) -> Demo:
    """The trading day is today."""
    scenario = study_scenario(datetime.now(ZoneInfo(Settings.timezone)).date())
    create_simulation(folder, scenario, report=progress)
    with open_ledger(folder, write=True) as ledger:
        Player(ledger, progress).play(scenario)
        audit = audit_folder(folder, progress=progress)
        return Demo(played_day(ledger.market, ledger.documents, scenario.day), audit)

"""The demo's days, played on a new ledger and then audited."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from clearing.choices import Choice
from clearing.progress import Report, silent
from clearing.rules import STUDY, Rules
from ledger.folder import Manifest, adopt_ledger, open_ledger
from oracle.settings.settings import Settings
from peerwatt.audit.report import AuditReport
from peerwatt.audit.sources import audit_folder
from peerwatt.studies.run import keys
from peerwatt.studies.run.demo_days import SKIES, Sky, community_scenario, study_scenario
from peerwatt.studies.run.played import PlayedDay, played_day
from peerwatt.studies.run.player import Player, create_simulation


@dataclass(frozen=True)
class PlayedDemo:
    days: list[PlayedDay]
    skies: tuple[Sky, ...]
    """Of each day, where the days are metered."""
    audit: AuditReport


def play_demo(folder: Path, progress: Report = silent, rules: Rules = STUDY) -> PlayedDemo:
    """The last trading day is today. A kill leaves no ledger, so the folder can be given again."""
    today = datetime.now(ZoneInfo(Settings.timezone)).date()
    if rules.shares:
        skies, first = SKIES, today - timedelta(days=len(SKIES) - 1)
        scenarios = [community_scenario(first + timedelta(at), sky) for at, sky in enumerate(skies)]
    else:
        skies, scenarios = (), [study_scenario(today)]

    def play(draft: Path) -> Manifest:
        create_simulation(draft, scenarios[0], report=progress)
        with open_ledger(draft, write=True) as ledger:
            for scenario in scenarios:
                Player(ledger, progress).play(scenario)
            return ledger.manifest

    adopt_ledger(folder, play, lambda _: [keys.FILE], Choice("ledger"))
    with open_ledger(folder) as ledger:
        audit = audit_folder(folder, progress=progress)
        days = [played_day(ledger.market, ledger.documents, each.day) for each in scenarios]
        return PlayedDemo(days, skies, audit)

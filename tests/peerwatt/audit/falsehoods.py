"""Ways to change an event, and an audit that hears it so."""

from contextlib import closing
from dataclasses import replace
from itertools import groupby

import pytest

from ledger.folder import open_ledger
from ledger.market import events
from peerwatt.audit import auditor
from peerwatt.audit.contract_state import read_holdings
from peerwatt.audit.history import Expected, History
from peerwatt.audit.report import AuditReport
from peerwatt.audit.table_store import TableStore
from tests.peerwatt.audit.ledgers import BOB


def falsified(path, tmp_path_factory):
    """Audits with the first event that `chosen` picks changed, or its block `later` in time."""
    with open_ledger(path) as ledger:
        market, chain = ledger.market, ledger.market.chain
        true, holdings = list(market.events()), read_holdings(AuditReport(), market)
        times = {event.log.block: chain.block(event.log.block).timestamp for event in true}

        def run(kind=None, chosen=None, change=None, later=0, **account):
            report, told, when = AuditReport(), list(true), dict(times)
            if kind is not None:
                at = next(at for at, one in enumerate(true) if type(one) is kind and chosen(one))
                told[at] = change(true[at]) if change else true[at]
                when[true[at].log.block] += later
            held = [changed(one, account) if one.id == BOB else one for one in holdings.accounts]
            with (
                pytest.MonkeyPatch.context() as patch,
                closing(TableStore(tmp_path_factory.mktemp("tables"))) as tables,
            ):
                events_in_turn = iter(told)
                patch.setattr(auditor, "decode_event", lambda log: next(events_in_turn))
                sources = ledger.documents, tables, History(report, Expected())
                checker = auditor.Auditor(report, market, *sources, real_clock=True)
                for block, logs in groupby((one.log for one in true), lambda log: log.block):
                    checker.follow(when[block], logs)
                report.head, report.head_hash = block, bytes(32)
                checker.finish(replace(holdings, accounts=held))
            return report.findings

        yield run


def changed(account, changes):
    for name, change in changes.items():
        account = inner(name, change)(account)
    return account


def first(event):
    return True


def where(**values):
    return lambda event: all(getattr(event, name) == value for name, value in values.items())


def of(participant):
    return where(participant=participant)


def more(name, amount=1):
    return lambda event: replace(event, **{name: getattr(event, name) + amount})


def inner(table, change):
    return lambda event: replace(event, **{table: change(getattr(event, table))})


def given(**values):
    return lambda event: replace(event, **values)


def unheard(event):
    return events.Event(event.log)

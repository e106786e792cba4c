"""Ways to change an event."""

from dataclasses import replace

from ledger.market import events


def more(name, amount=1):
    return lambda event: replace(event, **{name: getattr(event, name) + amount})


def inner(table, change):
    return lambda event: replace(event, **{table: change(getattr(event, table))})


def given(**values):
    return lambda event: replace(event, **values)


def unheard(event):
    return events.Event(event.log)

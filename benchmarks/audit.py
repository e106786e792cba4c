"""The memory and time of an audit as a ledger ages."""

from benchmarks.commands import peerwatt
from benchmarks.figures import Figure, show
from benchmarks.ledgers import aged_ledger, scratch

_FEW_DAYS, _MANY_DAYS = 10, 100


def measure() -> list[Figure]:
    audits = []
    for days in (_FEW_DAYS, _MANY_DAYS):
        export = scratch() / f"aged-{days}.jsonl"
        peerwatt("export", aged_ledger(days), export)
        audits.append(peerwatt("audit", export))
    few, many = audits
    work, baseline = f"Audit of {_MANY_DAYS} days", f"{_FEW_DAYS} days"
    return [
        Figure(
            f"{work}, memory", many.peak_bytes / 1e6, baseline, few.peak_bytes / 1e6, "MB", 1.15
        ),
        Figure(f"{work}, time", many.seconds, baseline, few.seconds, "s", _MANY_DAYS / _FEW_DAYS),
    ]


if __name__ == "__main__":
    show(measure())

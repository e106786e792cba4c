import json
from decimal import Decimal

HEADER = "participant,slot,side,kwh,price"
DAY = "2031-01-06"


def write(folder, name, *lines):
    path = folder / name
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def parsed(finished):
    assert finished.status == 0, finished.err
    return json.loads(finished.out)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def total(rows, key):
    return sum(Decimal(row[key]) for row in rows)


def utility_alone(bill):
    beside_energy = ("connection_fee", "deposits", "withdrawals")
    return bill.saving - sum(it for key, it in bill.lines.items() if key not in beside_energy)

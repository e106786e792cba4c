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

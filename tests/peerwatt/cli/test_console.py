import json

from peerwatt.cli.console import print_json
from peerwatt.wording import rounded_money, table


def test_json_keeps_thai_and_escapes_what_could_drive_a_terminal(capsys):
    name = "มะลิ\x9b31m\u202e"
    print_json(name)
    out = capsys.readouterr().out
    assert out == '"มะลิ\\u009b31m\\u202e"\n'
    assert json.loads(out) == name


def test_money_rounds_half_away_from_zero():
    amounts = [1_234_565_000_000, -5_000_000, -4_999_999]
    assert [rounded_money(amount) for amount in amounts] == ["1,234.57", "-0.01", "0.00"]


def test_thai_marks_take_no_room_in_a_table():
    assert table(["Name", "kWh"], [["มะลิ", "1"]]) == "Name  kWh\nมะลิ     1"

"""`peerwatt market`: the operator's actions, in the order of its help."""

import argparse

from peerwatt.cli.live import days, keys, members, mending, money, setup
from peerwatt.cli.live.actions import AS_OPERATOR, Actions


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"open --days 7 {AS_OPERATOR.example}")
    setup.add_starter(actions)
    setup.add_create(actions)
    setup.add_publish(actions)
    setup.add_audit_keys(actions)
    setup.add_show(actions)
    days.add_open(actions)
    days.add_void_and_close(actions)
    days.add_clock(actions)
    days.add_confirm_date(actions)
    members.add_register(actions)
    money.add_issue(actions)
    members.add_suspend_and_end(actions)
    keys.add_rotate(actions, "operator")
    keys.add_replace_oracle(actions)
    keys.add_recover(actions)
    money.add_bank(actions)
    mending.add_for_operator(actions)

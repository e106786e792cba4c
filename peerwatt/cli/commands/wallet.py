"""`peerwatt wallet`: a participant's actions, in the order of its help."""

import argparse

from peerwatt.cli.live import keys, members, mending, money, offers
from peerwatt.cli.live.actions import AS_MEMBER, Actions


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, f"submit tomorrow.csv {AS_MEMBER.example}")
    keys.add_keystores(actions)
    keys.add_rotate(actions, "mali")
    members.add_join_and_change(actions)
    mending.add_for_member(actions)
    members.add_leave(actions)
    money.add_funds(actions)
    offers.add_submit_and_cancel(actions)
    offers.add_terms_and_sign(actions)
    keys.add_delegation(actions)
    offers.add_autobid(actions)
    keys.add_member_recovery(actions)

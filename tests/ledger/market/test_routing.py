"""A community market hands each call to a part, by a list of selectors that is kept by hand."""

import pytest
from eth_utils import function_abi_to_4byte_selector

from clearing.rules import COMMUNITY_2, COMMUNITY_3
from ledger.errors import Reverted
from tests.ledger.market.stand import Stand, embedded_chain


def answer(market, selector):
    """Zeros are valid arguments of every type. A part that lacks the function gives no reason."""
    try:
        market.chain.call(market.address, selector + bytes(32 * 200))
    except Reverted as refusal:
        return refusal.data
    return None


@pytest.mark.parametrize("rules", [COMMUNITY_2, COMMUNITY_3], ids=["v2", "v3"])
def test_every_function_in_the_abi_reaches_a_part_that_has_it(tmp_path, rules):
    with embedded_chain(tmp_path) as chain:
        market = Stand(chain, rules=rules).market
        functions = [entry for entry in market.artifact.abi if entry["type"] == "function"]
        answers = {f["name"]: answer(market, function_abi_to_4byte_selector(f)) for f in functions}
        unknown = answer(market, b"none")
    assert market.artifact.by_hash("error", unknown)["name"] == "UnknownFunction"
    assert {"settle", "finishRecovery", "standings"} <= answers.keys()
    assert [name for name, reason in answers.items() if reason in (b"", unknown)] == []

from ledger.market.versions import VERSIONS
from peerwatt.audit.auditor import RULEBOOKS


def test_every_contract_has_a_rulebook():
    assert {contract.rules for contract in VERSIONS} == set(RULEBOOKS)

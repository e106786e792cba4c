"""A released contract lives on as its artifacts, and may share its domain with a later one."""

from dataclasses import replace
from hashlib import sha256

from clearing.rules import COMMUNITY_2, STUDY
from ledger.chains.chain import ZERO_ADDRESS
from ledger.market.signatures import Domain
from ledger.market.versions import VERSIONS
from tests.paths import ROOT

ARTIFACTS = ROOT / "ledger" / "artifacts"


def test_released_artifacts_never_change():
    lines = (ROOT / "contracts" / "released.sha256").read_text().splitlines()
    pinned = {name: digest for digest, name in map(str.split, lines)}
    released = {name.partition("/")[0] for name in pinned}
    assert {"v1", "v2", "v3"} <= released <= {version.VERSION for version in VERSIONS}
    assert pinned == {
        f"{version}/{file.name}": sha256(file.read_bytes()).hexdigest()
        for version in released
        for file in (ARTIFACTS / version).glob("*.json")
    }


def test_contracts_that_share_a_domain_share_its_rules_and_terms():
    """A wallet with no chain at hand knows only the domain."""
    layouts = {}
    for version in VERSIONS:
        rules = Domain(1, ZERO_ADDRESS, version.DOMAIN_VERSION).rules
        assert rules == {"1": STUDY, "2": COMMUNITY_2}[version.DOMAIN_VERSION]
        assert (
            replace(version.rules, restates=False, correction_days=rules.correction_days) == rules
        )
        layout = version.compiled().entry("function", "openDay")["inputs"][0]["components"]
        assert layouts.setdefault(version.DOMAIN_VERSION, layout) == layout

# shim
from ledger.market.days import open_day as open_day
from ledger.market.days import publish_settings as publish_settings
from ledger.market.days import step_clock as step_clock
from ledger.market.members import give_notice as give_notice
from ledger.market.members import register as register
from ledger.market.members import suspend as suspend
from ledger.market.money import deploy_test_token as deploy_test_token

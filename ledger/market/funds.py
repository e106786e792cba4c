# shim
from ledger.market.money import collect as collect
from ledger.market.money import deposit as deposit
from ledger.market.money import hand_over_tokens as hand_over_tokens
from ledger.market.money import in_tokens as in_tokens
from ledger.market.money import is_reference_used as is_reference_used
from ledger.market.money import is_test_token as is_test_token
from ledger.market.money import mint as mint
from ledger.market.money import net_funds as net_funds
from ledger.market.money import token_balance as token_balance
from ledger.market.money import withdrawable as withdrawable

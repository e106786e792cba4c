# shim
from ledger.chains.transactions import GWEI as GWEI
from ledger.chains.transactions import Fees as Fees

# shim
from ledger.chains.transactions import NOT_MINED as NOT_MINED
from ledger.chains.transactions import explained as explained

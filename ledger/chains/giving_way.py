# shim
from ledger.chains.pauses import give_way as give_way
from ledger.chains.pauses import pausing_with as pausing_with

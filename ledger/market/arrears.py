# shim
from ledger.market.money import Arrears as Arrears
from ledger.market.money import ArrearsWatch as ArrearsWatch
from ledger.market.money import recent_arrears as recent_arrears

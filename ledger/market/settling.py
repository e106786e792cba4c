# shim
from ledger.market.days import can_close as can_close
from ledger.market.days import close_day as close_day
from ledger.market.days import load_offers as load_offers
from ledger.market.days import post_results as post_results
from ledger.market.days import slot_results as slot_results
from ledger.market.days import step_gas as step_gas
from ledger.market.days import void_day as void_day
from ledger.market.readings import post_readings as post_readings
from ledger.market.readings import sign_readings as sign_readings

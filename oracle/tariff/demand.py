# shim
from oracle.tariff.curves import MODELS as MODELS
from oracle.tariff.curves import Demand as Demand

# shim
from oracle.tariff.curves import Plant as Plant
from oracle.tariff.curves import Supply as Supply

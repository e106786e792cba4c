# shim
from peerwatt.reports.tariff.cost import returns_report as returns_report

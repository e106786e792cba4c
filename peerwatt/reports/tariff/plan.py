# shim
from peerwatt.reports.tariff.cost import plan_report as plan_report

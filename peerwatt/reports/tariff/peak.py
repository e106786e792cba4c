# shim
from peerwatt.reports.tariff.calendar import peak_report as peak_report

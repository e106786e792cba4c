# shim
from peerwatt.studies.tariff.calendar import PeakCase as PeakCase
from peerwatt.studies.tariff.calendar import PeakDesign as PeakDesign
from peerwatt.studies.tariff.calendar import design_peak as design_peak

# shim
from peerwatt.studies.simulate.bids import AtoHours as AtoHours
from peerwatt.studies.simulate.bids import BiddingPlan as BiddingPlan
from peerwatt.studies.simulate.bids import Forecast as Forecast
from peerwatt.studies.simulate.bids import note_unused_limits as note_unused_limits
from peerwatt.studies.simulate.bids import one_hour_each as one_hour_each
from peerwatt.studies.simulate.bids import read_plan as read_plan

# shim
from oracle.plan import Grid as Grid
from oracle.plan import Plan as Plan
from oracle.plan import plan_day as plan_day

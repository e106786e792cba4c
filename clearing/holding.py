# shim
from clearing.readings import day_fee as day_fee
from clearing.readings import delivery_risks as delivery_risks
from clearing.readings import lock_kept as lock_kept
from clearing.readings import sharing_proceeds as sharing_proceeds

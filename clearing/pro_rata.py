# shim
from clearing.units import pro_rata as pro_rata
from clearing.units import running_shares as running_shares

# shim
from peerwatt.roles.host import Host as Host
from peerwatt.roles.host import HostKeyLost as HostKeyLost
from peerwatt.roles.host import NoSuchHead as NoSuchHead
from peerwatt.roles.host import countersigned as countersigned
from peerwatt.roles.host import signed_head as signed_head

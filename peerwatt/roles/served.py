# shim
from peerwatt.roles.session.served import DoorClient as DoorClient

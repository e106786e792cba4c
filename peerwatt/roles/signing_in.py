# shim
from peerwatt.roles.session.served import Keys as Keys
from peerwatt.roles.session.served import NotSignedIn as NotSignedIn

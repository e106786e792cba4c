# shim
from peerwatt.roles.session.served import Keys as Keys
from peerwatt.roles.session.served import NotSignedIn as NotSignedIn
from peerwatt.roles.session.served import SigningIn as SigningIn

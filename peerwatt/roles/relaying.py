# shim
from peerwatt.roles.session.signed_actions import check_acceptance as check_acceptance
from peerwatt.roles.session.signed_actions import check_action as check_action
from peerwatt.roles.session.signed_actions import deliver_action as deliver_action
from peerwatt.roles.session.signed_actions import require_destination as require_destination
from peerwatt.roles.session.signed_actions import send_action as send_action

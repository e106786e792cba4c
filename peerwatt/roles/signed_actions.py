# shim
from peerwatt.roles.session.signed_actions import FILE_LIFETIME as FILE_LIFETIME
from peerwatt.roles.session.signed_actions import ActionDraft as ActionDraft
from peerwatt.roles.session.signed_actions import draft_action as draft_action
from peerwatt.roles.session.signed_actions import submit_action as submit_action

# shim
from peerwatt.roles.members import PHASES as PHASES
from peerwatt.roles.members import Admission as Admission
from peerwatt.roles.members import Concessions as Concessions
from peerwatt.roles.members import JoinDraft as JoinDraft
from peerwatt.roles.members import described as described
from peerwatt.roles.members import faults_of as faults_of
from peerwatt.roles.members import form_of as form_of
from peerwatt.roles.members import holds_after as holds_after
from peerwatt.roles.members import prepare_join as prepare_join
from peerwatt.roles.members import register as register

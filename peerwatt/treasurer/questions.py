"""A reader's refusals and notes may name a choice as their remedy. The pages ask for it there."""

from collections.abc import Collection, Sequence

from clearing.choices import Choice
from peerwatt.files.meters.series import INTERVALS
from peerwatt.files.options import Question

ANSWERS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("max_kw", "timezone", "clock", "encoding", "sheet"), ()),
    "stamp": ("start", "end"),
    "unit": ("kWh", "Wh", "kW", "W"),
    "interval": tuple(map(str, INTERVALS)),
    "values": ("interval", "total"),
    "factors": ("apply", "applied"),
    "column": ("time", "participant", "channel", "version", "import", "export", "ignore"),
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy"),
}
"""To each choice of how a file is read. She types those that have none."""


def marked(choice: Choice) -> str:
    """How work on the pages words a choice, so that `questions_in` finds it again."""
    name = f"“{choice.name.replace('_', ' ')}”"
    return f"{name} ({choice.value})" if choice.value else name


def questions_in(messages: Sequence[str], names: Collection[str]) -> list[Question]:
    """For each of these choices that a message names."""
    named = (name for name in names if any(marked(Choice(name)) in it for it in messages))
    return [Question(name, ANSWERS[name]) for name in named]

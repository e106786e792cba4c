"""What the pages share: her folder, her password, and the one piece of work in hand.

Work runs in a thread and belongs to no request, so a reload or a second tab only looks at it.
"""

import secrets
import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from threading import Thread
from typing import Any

from clearing.choices import Choice, choices_worded
from clearing.errors import InputError, PeerwattError
from ledger.disk import is_full
from ledger.errors import DateInDoubt, DiskFailed, LedgerDamaged
from ledger.folder import require_vacant
from oracle.settings.settings import Settings
from peerwatt.files.market import parse_market
from peerwatt.files.options import DETECT, Ambiguous, FileOptions, Question
from peerwatt.files.roster import Roster, read_roster
from peerwatt.notes import note, notes_kept
from peerwatt.treasurer.questions import marked, questions_in
from peerwatt.treasury.folder import Treasury

Task = Callable[["Office", "Work"], "View"]
Fields = Mapping[str, str]


@dataclass(frozen=True)
class View:
    template: str
    """Or a page's path, to go there."""
    values: Mapping[str, Any] = field(default_factory=dict)
    actions: Mapping[str, Task] = field(default_factory=dict)
    """What each of its buttons does."""
    file: Path | None = None
    """To download."""


class Office:
    def __init__(self, ledger: Path, scratch: Path) -> None:
        self.own_ledger, self.scratch = ledger.resolve(), scratch
        self.password = ""
        self.work: Work | None = None
        self.use(self.own_ledger)
        if self.treasury.has_ledger:
            self.treasury.require()
        else:
            require_vacant(ledger, Choice("ledger"))

    def use(self, ledger: Path) -> None:
        self.treasury = Treasury(ledger, lambda: self.password)

    def unlock(self, password: str) -> None:
        treasury = Treasury(self.own_ledger, lambda: password)
        if treasury.has_ledger:
            _ = treasury.operator.signer
        self.treasury, self.password = treasury, password

    @property
    def is_example(self) -> bool:
        return self.treasury.ledger != self.own_ledger

    def beside(self, what: str) -> Path:
        ledger = self.treasury.ledger
        return ledger.with_name(f"{ledger.name}-{what}")

    @property
    def drafts(self) -> tuple[Path, Path]:
        """The market file and the roster, until the first meter file makes the ledger."""
        return self.beside("setup") / "market.toml", self.beside("setup") / "homes.csv"

    def settings(self) -> Settings | None:
        file = self.treasury.market_file if self.treasury.market_file.exists() else self.drafts[0]
        if file.exists():
            return parse_market(file, DETECT, None)
        if not self.treasury.has_ledger:
            return None
        with self.treasury.reading() as session:
            return session.settings

    def roster(self) -> Roster:
        draft = self.drafts[1]
        return self.treasury.roster() or (read_roster(draft) if draft.exists() else Roster())


class Work:
    """One form's, from its plan through her answers to its outcome."""

    def __init__(self, office: Office, form: Fields, back: str) -> None:
        self.id, self.folder = secrets.token_hex(8), Path(mkdtemp(dir=office.scratch))
        self.form, self.back = dict(form), back
        self.files: list[Path] = []
        self.choices: list[Choice] = []
        self.takes: Collection[str] = vars(DETECT)
        """The choices that its files are read by."""
        self.questions: list[Question] = []
        self.notes: list[str] = []
        self.view = View("/")
        self.turn = 0
        """Each button carries it, so that a second click starts nothing."""
        self.progress: tuple[str, int, int] = "", 0, 0
        self._office, self._thread = office, Thread()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    @property
    def options(self) -> FileOptions:
        answers = {choice.name: choice.value for choice in self.choices}
        return FileOptions(**{name: answers.get(name) for name in vars(DETECT)})

    def __getitem__(self, name: str) -> str:
        return self.form.get(name, "").strip()

    def number(self, name: str) -> str:
        """With either decimal mark. No field takes a number that needs thousands."""
        return self[name].replace(",", ".")

    def day(self, name: str) -> date:
        try:
            day = date.fromisoformat(self[name])
        except ValueError:
            day = date.min
        if not 2000 <= day.year < 2200:
            raise InputError("%(text)s is not a day such as 2027-03-31", text=repr(self[name]))
        return day

    def only_file(self) -> Path:
        if len(self.files) != 1:
            raise InputError("choose one file")
        return self.files[0]

    def report(self, step: str, done: int = 0, total: int = 0) -> None:
        self.progress = step, done, total

    def start(self, task: Task) -> None:
        self.turn, self.progress = self.turn + 1, ("", 0, 0)
        self._thread = Thread(target=self._run, args=[task], daemon=True)
        self._thread.start()

    def press(self, form: Fields) -> None:
        """A button of the view that it waits at."""
        task = self.view.actions.get(form.get("action", ""))
        if task is None or self.is_running or form.get("turn") != str(self.turn):
            return
        self.form |= form
        if form["action"] == "answer":
            for at, question in enumerate(self.questions):
                self._answer(replace(question, column=question.column or self[f"column{at}"]), at)
        self.start(task)

    def _answer(self, question: Question, at: int) -> None:
        """In place of an earlier answer, which may have been mistyped."""
        answer = self.number(f"answer{at}") if question.name == "max_kw" else self[f"answer{at}"]
        if question.name != "column" and answer:
            self.choices = [it for it in self.choices if it.name != question.name]
            self.choices.append(Choice(question.name, answer))
        elif question.column and answer:
            self.choices.append(question.choice(answer))

    def wait(self, seconds: float) -> None:
        self._thread.join(seconds)

    def _run(self, task: Task) -> None:
        with notes_kept() as self.notes, choices_worded(marked):
            view = self._outcome_of(task)
        if asked := view.values.get("open"):
            self.questions = asked.questions
        else:
            said = [view.values.get("cause", ""), *self.notes]
            self.questions = questions_in(said, self.takes) if self.files else []
        answer = {"answer": task} if self.questions else {}
        self.view = replace(view, actions={**view.actions, **answer})

    def _outcome_of(self, task: Task) -> View:
        try:
            return task(self._office, self)
        except DateInDoubt as doubt:
            again = partial(_on_the_date, today=doubt.today, task=task)
            return View("date", {"doubt": doubt}, {"confirm": again})
        except Exception as error:
            if isinstance(error, Ambiguous) and error.questions:
                return View("question", {"open": error})
            if not isinstance(error, PeerwattError | OSError):
                note(traceback.format_exc())
            return failure(error)


def failure(error: Exception) -> View:
    """A fault of the disk or the folder needs the same of her, whichever file it struck."""
    kinds = {
        "full": is_full(error),
        "disk": isinstance(error, DiskFailed | OSError),
        "damaged": isinstance(error, LedgerDamaged),
    }
    return View("failed", {"cause": str(error) or repr(error), **kinds})


def _on_the_date(office: Office, work: Work, today: date, task: Task) -> View:
    office.treasury.confirm_date(today)
    return task(office, work)

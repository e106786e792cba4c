"""Two long stories, which the tests tell in a few days and `benchmarks/billing.py` in full."""

import shutil
from datetime import date, datetime
from itertools import pairwise
from zlib import crc32

from tests.peerwatt.treasury.court import Court, before_each_write, days

FEW_DAYS = [("2027-03-27", "2027-03-28"), ("2027-04-29", "2027-05-01")]
WHOLE_QUARTER = [("2027-03-01", "2027-05-31")]
_SWAP = "2027-04-30 12:00"


def _truth(meter, start):
    wh = crc32(f"{meter} {start.timestamp()}".encode()) % 700
    if meter in ("ROOF", "B1") and 9 <= start.hour < 16:
        return 0, wh * (4 if meter == "ROOF" else 1) / 1_000
    return wh * (meter != "ROOF") / 1_000, 0


class Quarter:
    """Its homes have rows only within `spans`, so that a test can leave most days empty."""

    def __init__(self, folder, spans):
        self.court, self._spans = Court(folder), spans
        self._days = [day for span in spans for day in days(*span)]

    def _roster(self, *, bo_sells=True, has_moved=True, has_eve=True, is_swapped=True):
        last = "2027-03-27" if has_moved else "9"
        rows = [
            ("Ann,Ann Example,A1,10,no", "", _SWAP if is_swapped else "9", ""),
            *[("Ann,,A2,10,no", _SWAP, "9", "")] * is_swapped,
            ("Ann,,STAIRS,2,no", "", "9", "1/3"),
            (f"Bo,Bo Example,B1,10,{'yes' if bo_sells else 'no'}", "", "9", ""),
            ("Cy,Cy Example,C1,10,no", "", last, ""),
            ("Cy,,STAIRS,2,no", "", last, "2/3"),
            ("Roof,The owners,ROOF,20,yes", "", "9", ""),
            *[("Di,Di Example,C1,10,no", "2027-03-28", "9", "")] * has_moved,
            *[("Di,,STAIRS,2,no", "2027-03-28", "9", "2/3")] * has_moved,
            *[("Eve,Eve Example,E1,10,no", "", "9", "")] * has_eve,
        ]
        lines = [
            f"{row},{max(first, start)},{min(last, end, key=lambda it: it + '~')},{share},,8.1"
            for row, first, last, share in rows
            for start, end in self._spans
            if max(first, start)[:10] <= min(last, end)[:10]
        ]
        return self.court.roster(*lines)

    def _market(self, retail=0.3):
        return self.court.market(start=self._spans[0][0], retail=retail, connection_fee=3)

    def _file(self, name, month, meters="A1 A2 B1 C1 E1 STAIRS ROOF", read=_truth):
        def within_its_time(meter, start):
            is_after = start.replace(tzinfo=None) >= datetime.fromisoformat(_SWAP)
            return None if meter == ("A1" if is_after else "A2") else read(meter, start)

        own = [day for day in self._days if day.month == month]
        return self.court.meters(name, own, meters.split(), within_its_time)

    def clean(self):
        self.court.now = "2027-06-02T09:00"
        files = [self._file(f"{month}.csv", month) for month in (3, 4, 5)]
        self.court.bill(*files, *self._market(), *self._roster())
        return self.court

    def messy(self):
        """The same facts, the way they come. No run may change an issued bill."""
        court, seen = self.court, {}

        def run(now, *arguments):
            court.now = now
            result = court.bill(*arguments)
            kept = (court.ledger / "treasury" / "bills").glob("*")
            for file in (*kept, *court.out.glob("*/*")):
                assert seen.setdefault(file, file.read_bytes()) == file.read_bytes()
            months = sorted({it["month"] for it in result["issued"]})
            return months, [it["month"] for it in result["waiting"]]

        def misread(meter, start):
            if meter == "C1" and start.day == 28 and start.hour in (1, 3, 12):
                return None  # dead, across the change of the clocks
            return (0.9, 0) if (meter, start.hour) == ("A1", 11) else _truth(meter, start)

        # The rate is mistyped, Eve is forgotten, Cy's move is not known, and Bo's panels are not.
        unaware = {"has_moved": False, "has_eve": False, "is_swapped": False}
        march = self._file("march.csv", 3, "A1 B1 C1 STAIRS ROOF", misread)
        court.now, first = "2027-04-10T09:00", (march, *self._market(retail=0.33))
        assert "'Bo' exported" in court.refused(*first, *self._roster(bo_sells=False, **unaware))
        assert run(court.now, *first, *self._roster(**unaware)) == ([], ["2027-03"])
        assert run("2027-04-11T09:00", "--estimate-gaps") == (["2027-03"], [])
        assert [it.figures.name for it in court.issued() if it.figures.estimated] == ["Cy"]

        # Half of April, with the swap and the move reported.
        half = self._file("april-half.csv", 4, "A1 A2 B1")
        assert run("2027-05-03T09:00", half, *self._roster(has_eve=False))[0] == []
        # May comes before the rest of April, and has a meter that nobody had listed.
        court.now, may = "2027-06-02T09:00", self._file("may.csv", 5)
        assert "the meter 'E1' is in no row" in court.refused(may)
        assert run(court.now, may, *self._roster()) == ([], ["2027-04", "2027-05"])
        # March is reissued, the rate is mended, and the first file comes once more.
        assert run(court.now, self._file("march-again.csv", 3), *self._market())[0] == []
        rest = self._file("april-rest.csv", 4, "C1 E1 STAIRS ROOF")
        assert run("2027-06-03T09:00", march, rest) == (["2027-04", "2027-05"], [])
        return court


def require_sound_bills(court):
    """Numbers have no gaps, each bill opens as the last one closed, and its lines add up."""
    from peerwatt.reports.bill import PrintedBill

    bills, balances = court.issued(), court.balances()
    assert [it.number for it in bills] == list(range(1, len(bills) + 1))
    for name, (balance, _) in balances.items():
        own = [it for it in bills if it.figures.name == name]
        assert (own[0].figures.opening, own[-1].figures.closing) == (0, balance)
        for last, bill in pairwise(own):
            assert (bill.figures.opening, bill.previous) == (last.figures.closing, last.number)
    for bill in bills:
        figures, printed = bill.figures, PrintedBill.of(bill)
        assert figures.opening + sum(figures.lines.values()) == figures.closing
        assert printed.opening + sum(printed.lines.values()) == printed.closing
    assert any(it.month == date(2027, 3, 1) for bill in bills for it in bill.figures.restatements)


def finish_after_each_kill(court, arguments, scratch, one_in=1):
    """A copy of the folder before each write is what a kill there would leave. Returns how many."""
    copies, writes = [], []

    def copy(what):
        writes.append(what)
        if len(writes) % one_in == 0:
            copies.append(shutil.copytree(court.folder, scratch / str(len(writes))))

    def results(finished):
        figures = [(it.number, it.reference[-4:], it.figures) for it in finished.issued()]
        printed = sorted(it.relative_to(finished.out) for it in finished.out.glob("*/[!.]*"))
        return figures, finished.balances(), printed

    with before_each_write(copy):
        court.bill(*arguments)
    for folder in copies:
        resumed = Court(folder, court.now)
        resumed.bill(*arguments)
        assert results(resumed) == results(court), f"killed at write {folder.name} of {writes}"
        shutil.rmtree(folder)
    return len(copies)

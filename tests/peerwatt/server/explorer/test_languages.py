"""The pages that the navigation leads to, in German and Thai."""

import ast
import re

import pytest

from peerwatt.audit.report import CHECKS, SIMULATED, AuditReport
from peerwatt.language import Words, translations
from peerwatt.server.audits import Audit, AuditResult
from peerwatt.server.explorer.rendering import _templates, retold
from tests.paths import ROOT
from tests.peerwatt.audit.ledgers import DAYS
from tests.peerwatt.server.markets import OPEN, SETTLED, VOIDED, Element, page

# Names, units and terms that every language writes alike.
ALIKE = {"Peerwatt", "JSON", "API", "ATO", "ROIC", "JavaScript", "Asia", "Bangkok", "kWh"}
# Where the English that retold.html matches is written.
WRITERS = (
    *("clearing/*.py", "ledger/market/refusals.py", "oracle/grid/*.py", "peerwatt/wording.py"),
    *("peerwatt/audit/**/*.py", "peerwatt/files/*.py", "peerwatt/server/audits.py"),
    *("peerwatt/server/explorer/views/*.py", "peerwatt/server/static/*.js"),
)


def shown(element):
    """Each piece of text that a reader sees or hears, but for code and what is marked foreign."""
    attributes = element.attributes
    is_foreign = element.tag != "html" and "lang" in attributes
    if element.tag in ("code", "pre") or "hash" in attributes.get("class", "") or is_foreign:
        return
    yield from filter(None, map(attributes.get, ("aria-label", "placeholder", "title")))
    for child in element.children:
        yield from shown(child) if isinstance(child, Element) else [child.strip()]


@pytest.fixture
def reader(request):
    """The clients are shared, so each forgets its language afterwards."""
    client = request.getfixturevalue(getattr(request, "param", "client"))
    yield client
    client.cookies.delete("peerwatt-language")


@pytest.mark.parametrize(
    ("reader", "days"), [("client", (VOIDED, OPEN)), ("community", DAYS[2:3])], indirect=["reader"]
)
def test_no_english_is_left_one_click_from_the_front_page(monkeypatch, reader, days):
    """In Thai it shows as Latin letters. German has the same templates, and the next test."""
    result = AuditResult.model_validate(AuditReport(notes=[SIMULATED]).to_dict())
    audit = Audit(result=result, up_to_date=False, running=True, fault=None)
    monkeypatch.setattr(reader.site.auditor, "latest", lambda head: audit)
    names = [it["name"] for it in reader.get("/api/v1/participants").json()["items"]]
    names.append(reader.get("/api/v1/market").json()["name"])
    alike = ALIKE | {word for name in names for word in re.findall("[A-Za-z]+", name)}
    # The feeder's drawing cuts long names short.
    alike |= {word for name in names for word in re.findall("[A-Za-z]+", name[:9])}
    links = next(page(reader, "/").all("nav")).links
    paths = [f"{it}?" for it in links if it.startswith("/") and it != "/me"]
    assert len(paths) >= 6
    for path in [*paths, "/days?", "/search?q=none&", *(f"/days/{day}?" for day in days)]:
        for text in shown(page(reader, f"{path}lang=th", 404 if "search" in path else 200)):
            # The feeder's file names its parts, in brackets.
            words = re.findall(r"\b[A-Za-z]{3,}\b", re.sub(r"(?<=\d) \(.+?\)", "", text))
            assert set(words) <= alike, (path, text)
            assert not text.startswith(">"), "the mark of a column of numbers is shown"


def test_no_sentence_is_left_in_english_in_the_german_catalogue():
    for english, german in translations("de")._catalog.items():
        assert german != english or not re.search("[a-z] [a-z]", english), english


def test_figures_and_dates_are_in_the_readers_form_and_exact_values_are_not(reader):
    english = page(reader, f"/days/{SETTLED}")
    german = page(reader, f"/days/{SETTLED}?lang=de")
    assert next(german.all("h1")).text.startswith("1. März 2031")
    # By hand, from the orders: 2 kWh at 10:00, 1 at 10:15, 0.5 at 10:30 and 1 at 12:00.
    assert "4,500 kWh" in german["traded"].text and german.values == english.values


def test_the_audits_and_the_grid_checks_english_is_retold_or_left_whole():
    german = Words("de")
    assert all(retold(german, check) != check for check in CHECKS.values())
    breach = "bus 7 (A.1) on phase B is at 1.0612 pu, past its limit of 1.05 pu, before any order"
    assert retold(german, breach) == (
        "Knoten 7 (A.1) an Phase B liegt bei 1,0612 pu, jenseits der Grenze von 1,05 pu, "
        "schon ohne Aufträge"
    )
    for readings in ("1 reading", "1,200 readings"):
        assert "geschätzt" in retold(german, f"The utility marked {readings} as estimated.")
    assert retold(german, "Nobody foresaw 1.5 of these.") == "Nobody foresaw 1.5 of these."


def test_a_refusal_is_in_her_language_or_marked_as_english(reader):
    for path, said in {
        "/days/2020-01-02?": "Der 2. Januar 2020 wurde in diesem Markt nicht eröffnet.",
        "/offer?date=2020-01-02&": "Für den 2. Januar 2020 werden keine Angebote angenommen.",
        "/nowhere?": "Unter dieser Adresse gibt es nichts.",
        "/blocks/99999?": "auf Englisch",
    }.items():
        assert said in page(reader, f"{path}lang=de", 404).text


def test_a_search_names_the_roles_in_her_language(reader):
    found = next(page(reader, "/search?q=ra&lang=de").all("ul"))
    assert "Betreiber" in found.text and "operator" not in found.text
    assert "/participants/65535" in found.links


def outline(text):
    """Its words and inner marks, with `_` for each blank and no plural's s."""
    text = re.sub(r"%\(\w+\)s|\$?\{[^{}]*\}", "_", text.lower().replace("`", ""))
    return re.sub(r"\(s\)|\Bs+\b", "", text).strip("_ ,.:()\n")


def strings_in(node):
    """An f-string is one string, in which `counted` shows its noun."""
    if isinstance(node, ast.Constant):
        yield str(node.value)
    elif isinstance(node, ast.JoinedStr):
        blanks = [it for it in node.values if isinstance(it, ast.FormattedValue)]
        yield "".join(blank_for(it) if it in blanks else it.value for it in node.values)
        for blank in blanks:
            yield from strings_in(blank.value)
    else:
        for child in ast.iter_child_nodes(node):
            yield from strings_in(child)


def blank_for(part):
    count = re.fullmatch(r"counted\(.+, '(\w+)'\)", ast.unparse(part.value))
    return f"_ {count[1]}" if count else "_"


def is_made_of(text, pieces, most=4):
    """Some messages are put together from a few strings, each of which must be there whole."""
    if not (text := outline(text)) or not most:
        return not text
    ends = (word.end() for word in re.finditer(r"\w+|…", text))
    return any(text[:end] in pieces and is_made_of(text[end:], pieces, most - 1) for end in ends)


def test_no_message_that_is_retold_has_been_reworded():
    """After changing one, change it in retold.html and in the catalogues too."""
    written = set()
    for file in (file for pattern in WRITERS for file in ROOT.glob(pattern)):
        source = file.read_text("utf-8")
        if file.suffix == ".py":
            written.update(strings_in(ast.parse(source)))
        else:
            written.update(re.findall('"(.*?)"', source), re.findall("`(.*?)`", source))
    sentences = {it for text in written for it in re.split(r"(?<=\.)\s+|^\w+: ", text)}
    pieces = set(map(outline, written | sentences))
    listed = _templates("en").get_template("retold.html").module
    assert [it for it in listed.in_pages + listed.in_scripts if not is_made_of(it, pieces)] == []
    for reworded in ("The gate for %(day)s has shut.", "The utility marked %(count)s reading(s)."):
        assert not is_made_of(reworded, pieces)

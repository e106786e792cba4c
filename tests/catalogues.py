"""The sentences to translate. Run it (`make translations`) to bring each catalogue up to date."""

import re

from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po, write_po

from peerwatt.language import LANGUAGES, wordings
from tests.paths import ROOT

PACKAGE = ROOT / "peerwatt"
CATALOGUES = [PACKAGE / "locale" / f"{code}.po" for code in LANGUAGES if code != "en"]
KEYWORDS = dict.fromkeys(["_", "N_", "say"])
SOURCES = [
    ("language.py", "python"),
    ("server/**.py", "python"),
    ("server/**.html", "jinja2"),
    ("reports/payable.py", "python"),
    ("reports/letters.py", "python"),
    ("reports/bill.html", "jinja2"),
    ("reports/bill*.html", "jinja2"),
    ("treasurer/**.html", "jinja2"),
    ("reports/year.html", "jinja2"),
    ("reports/year_home.html", "jinja2"),
]


def in_use():
    found = Catalog()
    options = {pattern: {"silent": "false"} for pattern, _ in SOURCES}
    for file, _, text, *_ in extract_from_dir(PACKAGE, SOURCES, options, KEYWORDS):
        found.add(text, locations=[(file, None)])
    for text in wordings().values():
        if re.search(r"\w", re.sub(r"%\(\w+\)s", "", text)):
            found.add(text)
    return found


def read(path):
    with path.open("rb") as file:
        return read_po(file, locale=path.stem)


if __name__ == "__main__":
    for path in CATALOGUES:
        catalogue = read(path)
        catalogue.update(in_use(), no_fuzzy_matching=True, update_creation_date=False)
        with path.open("wb") as file:
            write_po(file, catalogue, width=0, no_location=True, ignore_obsolete=True)

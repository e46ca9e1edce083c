"""One value in two notations, as a person types it and as a spreadsheet stores it: `10%` and `0.1`."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Collection, Hashable
from decimal import Decimal
from enum import Enum
from typing import NamedTuple


class Likeness(Enum):
    """Why two cells may be one value."""

    PERCENT = "a spreadsheet stores a percentage as a fraction"
    BARE_PERCENT = "one lacks the percent sign"
    MONEY = "they are the same amount of money"
    UNIT = "they are the same amount"
    TIME = "they are the same time"
    DATE = "they are the same date"
    RANGE = "they are the same range"
    MADE_DATE = "a spreadsheet turns such a range or fraction into a date"
    TRUTH = "they are the same truth value in two languages"


class Notation(NamedTuple):
    """Keys for what a cell is, and for what else it may stand for."""

    own: frozenset[Hashable]
    may_be: dict[Hashable, Likeness]

    def likeness(self, other: "Notation") -> Likeness | None:
        """Why the two may be one value, if they may."""
        pairs = (self, other), (other, self)
        return next((why for one, two in pairs for key, why in one.may_be.items() if key in two.own), None)


# TRUE and FALSE, as spreadsheets show them
_TRUE = (
    "true wahr vrai verdadero vero verdadeiro waar sant sand sann tosi prawda pravda igaz истина doğru αληθες"
)
_FALSE = "false falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis ложь yanliş ψευδες"
TRUTHS = dict.fromkeys(_TRUE.casefold().split(), "true") | dict.fromkeys(_FALSE.casefold().split(), "false")
_MONTH_NAMES = (
    "jan janv ene gen jän", "feb fév févr fev", "mar mär mrz mars mrt", "apr avr abr", "may mai mag mei maj",
    "jun juin giu", "jul juil lug", "aug août ago", "sep sept set", "oct okt ott out", "nov",
    "dec dez déc dic",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_CURRENCIES = {"usd": "$", "us$": "$", "eur": "€", "euro": "€", "gbp": "£"}
_OTHER_MONEY = {"chf", "kr", "zł", "r$", "kč", "ft", "sek", "nok", "dkk", "pln", "cad", "aud", "jpy", "inr"}
_AMOUNT = re.compile(
    r"(?P<sign>-?)(?P<before>[^\d\s.,+-]{0,3}) ?(?P<number>-?[\d.,' ]*\d) ?"
    r"(?P<after>(?:[^\d\s.,][^\d.,]{0,11})?)"
)
_TIME = re.compile(r"(?:(\d+) days?, )?(\d{1,3})(?::([0-5]\d)(?::([0-5]\d))?|(?= ?[ap]))(?: ?([ap])\.?m\.?)?")
_PAIR = re.compile(r"(\d{1,4}) ?([-/]) ?(\d{1,4})")
_MIDNIGHT = r"(?:[ t]0?0:00(?::00)?)?"
_ISO_DATE = re.compile(rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?){_MIDNIGHT}")
_LOCAL_DATE = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}|(?<=/)\d\d){_MIDNIGHT}")
_NAMED_DATE = re.compile(r"(?:(\d\d?)(\. ?|[- ]))?([^\W\d]{3,4})\.?(?:[- ](\d\d?|\d{4}))?")


def notation_of(text: str, numbers: Collection[Decimal], amounts: Collection[Decimal]) -> Notation:
    """The notation of a text in lower case.

    `numbers` are what the whole text may mean, and `amounts` what its `amount_in` may.
    """
    if numbers:
        return Notation(frozenset(("number", own) for own in numbers), {})
    if text in TRUTHS:
        return _same(Likeness.TRUTH, "truth", TRUTHS[text])
    if time := _TIME.fullmatch(text):
        days, hours, minutes, seconds = (int(own or 0) for own in time.groups()[:4])
        hours = hours % 12 + 12 * (time[5] == "p") if time[5] else hours + 24 * days
        return _same(Likeness.TIME, "time", hours, minutes, seconds)
    if pair := _PAIR.fullmatch(text):
        ends = int(pair[1]), int(pair[3])
        same = _same(Likeness.RANGE, "range", *pair.groups())
        return same._replace(own=same.own | {("pair", *ends)})
    return _of_date(text) or _of_amount(text, amounts)


def amount_in(text: str) -> str:
    """The number in a text such as `$1,000` or `5 mg`, or nothing."""
    amount = _AMOUNT.fullmatch(text)
    return amount["sign"] + amount["number"] if amount else ""


def _same(why: Likeness, *key: Hashable) -> Notation:
    return Notation(frozenset([key]), {key: why})


def _of_amount(text: str, amounts: Collection[Decimal]) -> Notation:
    amount = _AMOUNT.fullmatch(text)
    if not amount or not amounts or (amount["before"] and amount["after"]):
        return Notation(frozenset(), {})
    unit = _CURRENCIES.get(unit := amount["before"] or amount["after"], unit)
    if unit == "%":
        figure = min(amounts, key=abs)
        same = _same(Likeness.UNIT, "%", figure)
        same.may_be.update(
            {("number", figure): Likeness.BARE_PERCENT, ("number", figure / 100): Likeness.PERCENT}
        )
    elif unit in _OTHER_MONEY or (len(unit) == 1 and unicodedata.category(unit) == "Sc"):
        figure = max(amounts, key=abs)  # Money has two decimals, so three digits are thousands.
        same = _same(Likeness.MONEY, unit, figure)
        same.may_be["number", figure] = Likeness.MONEY
    else:
        # After a letter, as in v1.10, a number is a name.
        is_plain = len(amounts) == 1 and not amount["before"] and not re.match(r"0\d", amount["number"])
        size = min(amounts) if is_plain else amount["sign"] + amount["number"]
        return _same(Likeness.UNIT, amount["before"], size, amount["after"].replace(" ", ""))
    return same


def _of_date(text: str) -> Notation | None:
    """A spreadsheet makes 5 March or 3 May of `3-5`, and October 2020 of `10-20`."""
    if iso := _ISO_DATE.fullmatch(text):
        year, month, day = map(int, iso.groups())
        notation, days = _same(Likeness.DATE, "date", year, month, day), [(month, day)]
        with contextlib.suppress(ValueError):  # A spreadsheet counts days from this one.
            serial = (datetime.date(year, month, day) - datetime.date(1899, 12, 30)).days
            notation.may_be["number", Decimal(serial)] = Likeness.DATE
    elif local := _LOCAL_DATE.fullmatch(text):
        first, second, year = int(local[1]), int(local[2]), int(local[3]) + 2000 * (len(local[3]) == 2)
        notation, days = (
            _same(Likeness.DATE, "local", first, second, year),
            [(first, second), (second, first)],
        )
        notation.may_be.update({("date", year, *own): Likeness.DATE for own in days})
    elif (named := _NAMED_DATE.fullmatch(text)) and named[3] in _MONTHS and (named[1] or named[4]):
        month, day, year = _MONTHS[named[3]], int(named[1] or named[4]), -1
        notation, days = _same(Likeness.DATE, "day", month, day, named[1] and named[4]), [(month, day)]
        if named[1] and named[4]:
            notation.may_be["date", int(named[4]) % 2000 + 2000, month, day] = Likeness.DATE
        if named[2] and "." in named[2]:  # Where dates have points, 3.5 becomes one too.
            notation.may_be["number", Decimal(f"{day}.{month}")] = Likeness.MADE_DATE
    else:
        return None
    for month, day in days:
        pairs = [(month, day), (day, month), *[(month, year % 100)] * (day == 1 and year > 0)]
        notation.may_be.update({("pair", *own): Likeness.MADE_DATE for own in pairs})
        if year > 0:
            notation.may_be["day", month, day, None] = Likeness.DATE
    return notation

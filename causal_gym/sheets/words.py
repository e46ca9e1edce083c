"""Words that sheets use for gaps, for unfinished outcomes, and for yes and no. All are in lower case."""

# ruff: noqa: RUF001

import re
from collections.abc import Collection
from typing import Any

from causal_gym._support.spelling import tidy

NEVER_STATES = {"nan", "<na>", "nat", "\\n"}
MAYBE_MISSING = {"na", "n/a", "n.a.", "null", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "."}
READ_AS_NAN = {"", "NA", "N/A", "n/a", "NaN", "nan", "None", "NULL", "null"}  # by pandas, by default

# Excel's and LibreOffice's error values, as they are shown in English and in other languages
_ERROR = re.compile(
    r"#[¡¿]?(?:NULL|DIV/0|VALUE|REF|NAME|NUM|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN"
    r"|ERROR|PYTHON|TIMEOUT|WERT|BEZUG|ZAHL|ÜBERLAUF|KALK|FEHLER|NUL|NULO|VALEUR|NOM|NOMBRE"
    r"|VALOR|VALORE|RIF|NOME|NÚM|DEEL/0|WAARDE|VERW|NAAM|GETAL|LEEG|DIVISION/0|VÄRDEFEL"
    r"|REFERENS|NAMN|OGILTIGT|SAKNAS|VÆRDI|VERDI|NAVN|REFERENCE|ARVO|VIITTAUS|NIMI|LUKU"
    r"|PUUTTUU|JAKO/0|DZIEL/0|ARG|ADR|NAZWA|LICZBA|ZERO|HODNOTA|ODKAZ|NÁZEV|ÉRTÉK|HIV|NÉV"
    r"|SZÁM|ZÉRÓOSZTÓ|DEĞER|BAŞV|SAYI|SAYI/0|AD|ДЕЛ/0|ЗНАЧ|ССЫЛКА|ИМЯ|ЧИСЛО|ПУСТО|N/D)[!?]"
    r"|#(?:N/[ADB]|NV|NA|I/T|Н/Д|Δ/Υ|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|GETTING_DATA|VALUE|REF|NULL!?"
    r"|ERROR)|#{3,}|(?:Err|Fehler|Erreur|Errore) ?: ?\d{3}|Loading\.\.\.",
    re.IGNORECASE,
)
_PENDING = re.compile(
    r"on hold|too early|no (?:data|result)|not done"
    r"|pending(?: .*)?|(?:result|outcome) pending|tb[acd]|to ?do|to be (?:determined"
    r"|confirmed|done|run|tested)|in progress|wip|under ?way|awaiting(?: .*)?"
    r"|not (?:started|run|finished|known)|not yet(?: \w+)?|not \w+ yet|no result yet"
    r"|still (?:running|open|waiting)|unfinished|\?{2,}|ausstehend|steht aus|läuft(?: noch)?"
    r"|laufend|in (?:arbeit|bearbeitung)|noch offen|en (?:attente|cours|curso|espera|proceso"
    r"|progreso)|à venir|pendiente|in (?:corso|attesa|sospeso)|pendente|em (?:andamento"
    r"|curso)|aguardando|in (?:behandeling|afwachting)|lopend|w (?:toku|trakcie)|oczekuj(?:e"
    r"|ące)|pågår|väntar|afventer|venter|kesken|probíhá|folyamatban|beklemede|в процессе"
    r"|ожидание|ожидается"
)
# These may be real states, as `running` is beside `walking`.
_MAYBE_PENDING = {"running", "waiting", "ongoing", "processing", "queued", "missing"}
_SIBLINGS = re.compile(r"\w{3,}ing|stopped|idle|halted|stalled|off|down|served|present|found")
_NOT_SIBLINGS = {"nothing", "something", "booking", "meeting"}
UNFINISHED_OR_BROKEN = _MAYBE_PENDING | {
    "open", "offen", "unknown", "unbekannt", "inconnu", "error", "err", "fehler", "erreur", "timeout",
    "timed out", "crashed", "invalid", "aborted", "incomplete", "planned", "skipped", "not tested",
    "scheduled", "later",
}  # fmt: skip

_PAIRS = (
    "yes/no", "y/n", "true/false", "t/f", "0/1", "ja/nein", "j/n", "ja/nee", "ja/nej", "ja/nei",
    "oui/non", "sí/no", "si/no", "sì/no", "sim/não", "sim/nao", "tak/nie", "ano/ne", "da/ne", "da/nu",
    "да/нет", "kyllä/ei", "igen/nem", "evet/hayır", "ναι/όχι", "pass/fail", "passed/failed",
    "success/failure", "success/fail", "success/failed", "ok/nok", "ok/ko", "bestanden/nicht bestanden",
    "bestanden/durchgefallen", "erfolg/misserfolg", "réussi/échoué", "réussite/échec", "succès/échec",
    "aprobado/suspenso", "aprobado/reprobado", "éxito/fracaso", "promosso/bocciato",
    "superato/non superato", "successo/fallimento", "aprovado/reprovado", "geslaagd/gezakt",
    "godkänd/underkänd", "zaliczony/niezaliczony",
    "pass/failed", "passed/fail", "✓/✗", "✔/✘", "✅/❌",
)  # fmt: skip
YES_AND_NO = [frozenset(pair.casefold().split("/")) for pair in _PAIRS]


def word_of(cell: Any) -> str:
    """A cell as it is compared with these words."""
    return tidy(cell).casefold()


def is_error(cell: Any) -> bool:
    """Whether a cell is a spreadsheet's error value, such as `#DIV/0!`."""
    return isinstance(cell, str) and _ERROR.fullmatch(cell.strip()) is not None


def _plain(cell: Any) -> str:
    """Without marks, and without the code of a value label."""
    word = re.sub(r"^-?\d+[.:)] | \(-?\d+\)$", "", word_of(cell)) if isinstance(cell, str) else ""
    return re.sub(r"[_-]", " ", word.strip("()[]<>.…! "))


def is_pending(cell: Any, others: Collection[Any] = ()) -> bool:
    """Whether a cell says that its outcome has yet to come, in a column that also has the `others`."""
    if (word := _plain(cell)) not in _MAYBE_PENDING:
        return _PENDING.fullmatch(word) is not None
    siblings = set(map(_plain, others)) - _MAYBE_PENDING - _NOT_SIBLINGS
    return not any(_SIBLINGS.fullmatch(own) and not _PENDING.fullmatch(own) for own in siblings)


def yes_and_no(words: Collection[str]) -> frozenset[str] | None:
    """The pair among some words that is a plain yes and no, or pass and fail, if there is one."""
    return next((pair for pair in YES_AND_NO if all(word in words for word in pair)), None)

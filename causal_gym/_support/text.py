"""Keeping names from users' files inert in terminals, plots and spreadsheets."""


def printable(text: object) -> str:
    """Text with control characters spelt out."""
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in str(text))


def spreadsheet_text(text: object) -> str:
    """Text that no spreadsheet takes for a formula."""
    plain = printable(text)
    return f"'{plain}" if plain.lstrip().startswith(("=", "+", "-", "@")) else plain

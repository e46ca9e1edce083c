"""From a file or a DataFrame to trials. Nothing here is statistical."""

DEFAULT_COLUMN = "intervention"  # says what each row set

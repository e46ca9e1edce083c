"""From a file or a DataFrame to trials. Nothing here is statistical."""

"""Limits on network files. The largest repository network has 5.5 MB of text and 550,000 entries."""

MAX_FILE_BYTES = 128 * 2**20  # both as stored and unpacked
MAX_TABLE_ENTRIES = 2**24
MAX_NETWORK_ENTRIES = 2**25
MAX_PARENTS = 60  # NumPy arrays have at most 64 axes

"""Limits on networks and graphs. The largest repository network has 5.5 MB of text and 550,000 entries."""

MAX_FILE_BYTES = 128 * 2**20  # both as stored and unpacked
MAX_TABLE_ENTRIES = 2**24
MAX_NETWORK_ENTRIES = 2**25
MAX_PARENTS = 60  # NumPy arrays have at most 64 axes
MAX_R_BYTES = 32 * 2**20  # unpacked. Its objects take far more room in memory than text does.
MAX_R_SEQUENCES = 2**20  # numbers in the sequences that R stores by their ends
MAX_R_OBJECTS = 2**21  # Each cell of text is one, and takes about ten microseconds to read.

# Of a graph without tables. Munin, the largest in the repository, has 1,397 edges.
MAX_GRAPH_TEXT = 2**21  # characters
MAX_GRAPH_EDGES = 100_000
MAX_GRAPH_PARENTS = 10_000  # of one node
MAX_HIDDEN_NODES = 3000  # that bear on observed ones
MAX_NAME = 1000  # characters

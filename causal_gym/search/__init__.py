"""Finding good arms without listing all: by the graph alone, or under some tables."""

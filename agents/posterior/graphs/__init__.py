"""Finding what a graph leaves out, and adding it."""

"""Graphs and their tables, as users give them and as learners see them."""

"""The posterior that averages over graphs, for a graph that is unknown or only a guess."""

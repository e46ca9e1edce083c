"""A posterior over each table that averages over the ways in which its rows may be alike."""

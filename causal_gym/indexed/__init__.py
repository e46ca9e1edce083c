"""A problem in indices, as every computation reads it: its arms, what they pay, and their packed form."""

"""What a sweep is to run: its problems, its agents and their options."""

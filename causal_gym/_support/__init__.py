"""Arrays, files, seeds, text and limits: nothing here knows of bandits."""

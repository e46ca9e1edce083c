"""Real experiments: trials by name, reports and saved evidence."""

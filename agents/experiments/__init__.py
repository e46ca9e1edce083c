"""An experiment: its trials, its posterior and its policy, with its stopping rule, reports and file."""

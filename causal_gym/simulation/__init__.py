"""The true tables, and draws from them. Only environments use this."""

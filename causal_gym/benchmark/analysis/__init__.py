"""From stored runs to summaries, tables and figures."""

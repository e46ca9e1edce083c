"""The posterior where some nodes are numeric."""

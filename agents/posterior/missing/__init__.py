"""Integrating out missing cells."""

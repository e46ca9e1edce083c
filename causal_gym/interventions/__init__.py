"""Interventions: how they are written, stored, checked and enumerated."""

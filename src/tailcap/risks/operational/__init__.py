"""Operational risk, from loss events."""

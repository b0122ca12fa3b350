"""Risks that are known only by their loss distribution: `[[risks]]`."""

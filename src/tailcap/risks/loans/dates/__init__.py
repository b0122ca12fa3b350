"""The loan books on the way from one date to another."""

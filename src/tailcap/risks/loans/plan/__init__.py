"""The capital plan: the CET1 ratio over the years ahead, under scenarios and over simulated paths of the economy."""

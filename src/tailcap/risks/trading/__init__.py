"""The trading book, from the daily profit of its desks."""

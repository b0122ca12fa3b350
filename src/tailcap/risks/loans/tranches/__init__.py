"""The tranches of pools of loans, and what the bank retains when it sells some."""

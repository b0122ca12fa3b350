"""The trading book as a loss that is linear in the factors: `[market]`."""

"""From a loan tape to a validated `Book`."""

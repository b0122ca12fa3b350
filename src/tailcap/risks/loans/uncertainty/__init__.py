"""Capital under uncertain parameters: the table `[uncertainty]`."""

"""Interest rates in the banking book, from repricing cash flows."""

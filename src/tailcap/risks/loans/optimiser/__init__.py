"""The scales of groups of loans that need the least capital."""

"""One year's outcome against the model of a year before."""

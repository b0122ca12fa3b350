"""The loan book: `[book]`, its dependence, its models, rating migration and tranches."""

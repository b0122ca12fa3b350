"""The loan book in the reports."""

"""Foreign-currency loans (Breuer et al. 2008): a borrower defaults when the obligation outgrows the payment ability.

`factors` holds the laws of the macro factors and `pricing` calibrates each loan to its PD. `credit`, `market` and
`integrated` are the three analyses, and `model` sets them side by side.
"""

"""A loan book whose parameters are themselves uncertain.

`draws` holds equally likely sets of parameters. Preparing a book for each would cost far more than simulating it, so
`grouping` gathers similar draws, and `mixture` simulates them all with one book for each group.
"""

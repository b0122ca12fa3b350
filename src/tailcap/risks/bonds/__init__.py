"""Default, spread and interest rate risk of bonds in one model (Lucas and Verhoef 2012).

`setup` turns the `settings` into `grades` and a `portfolio`, whose cash flows are `strips`. A `valuation` prices them
at the horizon given the factors. `asymptotic` and `simulation` make a loss distribution of that, and `model` does so
for each risk and link function.
"""

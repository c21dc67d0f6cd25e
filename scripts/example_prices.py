"""A risk-LMP table to copy, for a paper and for a spreadsheet."""

import rbscopf as rb

result = rb.solve("six-bus", kc=1.05, kr=0.9)
print(result.prices.round(2))
for kind in ("md", "tex", "xlsx"):
    result.export_prices(f"out/prices.{kind}")

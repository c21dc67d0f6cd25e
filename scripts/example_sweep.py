"""A sweep to copy: what security costs on the six-bus market."""

import rbscopf as rb

frontier = rb.sweep("six-bus", kc=[1, 1.02, 1.05])
print(frontier.better)  # the stretches that are both cheaper and safer than SCOPF
print(frontier.safest(budget=frontier.summary["scopf_objective"]))  # the safest dispatch at SCOPF's cost
frontier.save("out/sweep", figures="png")

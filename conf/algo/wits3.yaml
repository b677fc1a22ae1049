# Whittle probing and a channel threshold, told the mean rates.
_target_: aoitorch.policies.WITS3

# Kadota's closed-form index of the age, with each link's success learned.
_target_: aoitorch.policies.AgeIndex

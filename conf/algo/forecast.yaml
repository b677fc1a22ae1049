# Forecast the rates and plan on them: the one to pick.
_target_: aoitorch.policies.Forecast

_target_: on_demand.OnDemand
rate: 0.3

_target_: threshold_policy.ThresholdPolicy
patience: 4.0

_target_: harq.Harq
retries: 2

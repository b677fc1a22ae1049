_target_: reinforce.Reinforce

"""One file for each command: the only home of Hydra and wandb."""

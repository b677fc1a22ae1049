"""The commands: the only home of Hydra, wandb and matplotlib."""

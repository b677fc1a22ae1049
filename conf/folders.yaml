# Where each command writes. The microseconds keep two commands out of one folder.
hydra:
  run:
    dir: ${hydra.runtime.cwd}/outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: ${hydra.runtime.cwd}/multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  job:
    name: aoitorch
    chdir: false
  callbacks:
    sweep:
      _target_: aoitorch.cli.sweep.SweepWatcher

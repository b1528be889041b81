"""The step-wise learners' arithmetic: float32 kernels that run on threads.

A minibatch is cut into shards, whose number depends on its size alone. A thread takes a shard
through the forward pass, the objective and the backward pass a tile at a time, so that the values
stay in its cache. The shards' gradients are then added in order, and so no result depends on the
number of threads.

| module | holds |
| --- | --- |
| `network`, `model` | what Python calls: a network's outputs, and a step of Adam on an objective |
| `module` | the same for a user's module, which runs its own forward and backward passes |
| `job` | the arguments that they hand to the kernel |
| `entries` | the kernel's entries |
| `objectives` | PPO's clipped objective for each action distribution, and squared error |
| `layers` | an MLP's forward and backward passes on a tile of rows |
| `matmul` | the matrix product |
"""

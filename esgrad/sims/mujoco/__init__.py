"""Gymnasium's MuJoCo tasks: one articulated-body simulator, specialised to each model.

It follows the chapter "Computation" of MuJoCo's documentation. The physics is plain Python, which
`esgrad.sims.tracing` records once for a model. A planar model needs no code of its own: the terms
that would take it out of its plane meet zeros, and vanish.

| module | holds |
| --- | --- |
| `simulator` | the `Simulator` for an environment |
| `support`, `loader`, `geoms` | which `MjModel`s can be run, and reading them |
| `model` | a model as plain data |
| `spatial`, `kinematics` | spatial algebra; where the bodies are and how they move |
| `forces` | bias, passive and actuator forces |
| `articulated` | the linear solver |
| `rows` | what all constraints share |
| `limits`, `ground`, `self_contacts` | the three kinds of constraint |
| `collision` | capsules against each other |
| `dynamics` | accelerations, by Newton's method on the active constraints |
| `integrators` | Euler and RK4 |
| `readings` | the fields of `MjData` that tasks read |
| `tasks`, `arguments` | observations, rewards and terminations, and their `env_kwargs` |
| `step`, `physics` | a whole step, and its place in the kernel |
"""

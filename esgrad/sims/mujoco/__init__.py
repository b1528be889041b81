"""Tasks on MuJoCo models: one articulated-body simulator, specialised to each model.

It follows the chapter "Computation" of MuJoCo's documentation. The physics is plain Python, which
`esgrad.sims.tracing` records once for a model. A planar model needs no code of its own: the terms
that would take it out of its plane meet zeros, and vanish.

| module | holds |
| --- | --- |
| `simulator` | the `Simulator` for an environment |
| `support`, `refusals` | which `MjModel`s can be run, and why another cannot |
| `loader`, `geoms` | reading an `MjModel` |
| `model`, `variation` | a model as plain data; its fields that may differ between episodes |
| `spatial`, `kinematics` | spatial algebra; where the bodies are and how they move |
| `forces` | bias, passive and actuator forces |
| `articulated` | the linear solver |
| `rows` | what all constraints share |
| `limits`, `friction`, `ground`, `self_contacts` | the four kinds of constraint |
| `collision` | shapes against a plane, and capsules against each other |
| `dynamics` | accelerations, by Newton's method on the active constraints |
| `integrators` | Euler, implicitfast and RK4 |
| `readings`, `step` | what tasks can read of the dynamics; the physics of a task's step |
| `definition`, `tasks` | `MujocoTask`, and Gymnasium's tasks as subclasses of it |
| `hooks`, `env` | calling a task's methods; a task on MuJoCo itself |
| `task_trace` | a task's methods as a traced function |
| `data`, `frames`, `sensors` | the `MjData` that they see then |
| `physics` | both functions' place in the kernel |
"""

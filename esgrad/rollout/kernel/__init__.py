"""The compiled engine's kernel: a simulator's physics, with the loops that drive it.

| entry | does | in |
| --- | --- | --- |
| `play` | whole episodes, with each lane's own policy inside | `episodes`, `policy` |
| `reset` | starts episodes in some of the caller's environments | `stepping` |
| `step` | steps all of them with the caller's actions | `stepping` |

`entries` compiles them, with Numba. `job` and `loading` call and fetch them, without.
"""

"""The compiled engine's kernel: policy, physics and episode loop as one native function.

`policy`, `episodes` and `build` make it, with Numba. `compiler`, `job`, `machine` and `cache`
order, call, load and keep it, without.
"""

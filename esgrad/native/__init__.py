"""Native kernels: compiled once with Numba, kept on disk, and called without it.

| module | holds |
| --- | --- |
| `arguments` | how Python hands arrays to a kernel |
| `build`, `compiler` | compiling one, in a subprocess where that can be |
| `cache`, `machine` | keeping it on disk, and loading it |
| `pointers` | what its code needs of bare pointers |
| `threads`, `scheduler` | calling it on several threads, with a delay of microseconds |
"""

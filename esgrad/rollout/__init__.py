"""Tasks, and the engines that run their episodes.

| modules | hold |
| --- | --- |
| `spec`, `task` | a task as the user names it, and as the engines need it |
| `ids`, `maker`, `wrappers` | from a name to a new environment |
| `probe`, `contract`, `precision` | the first, checked steps of an environment |
| `layers`, `reward_terms`, `lifetime`, `generators` | its wrappers, reward, reuse and seeds |
| `engine`, `batch`, `registry` | the interfaces for episodes and for steps; choosing an engine |
| `gym`, `gym_batch` | both interfaces on Gymnasium environments |
| `compiled`, `compiled_batch`, `stepped`, `kernel` | both interfaces on a compiled simulator |
| `agreement` | checking a simulator against its reference environment |
| `vector_env`, `vector_engine` | someone else's vector environment |
"""

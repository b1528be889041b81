"""Speed and memory, beside the peers. From the checkout, on Linux: `python -m benchmarks`."""

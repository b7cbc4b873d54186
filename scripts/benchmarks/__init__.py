"""The parts of the benchmark. Each yields rows: work, ours, the peer's, the ratio."""

"""What shadows and benchmarking share: running random circuits, and keeping their outcomes."""

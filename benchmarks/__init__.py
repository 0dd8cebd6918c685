"""Speed, accuracy and memory beside other software. Run `python -m benchmarks [PART ...]`."""

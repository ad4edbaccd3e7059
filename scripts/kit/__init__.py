"""What the commands, the benchmarks and the tests share."""

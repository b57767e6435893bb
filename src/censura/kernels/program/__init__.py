"""What a posterior runs: the interpreter of its graph, and the kernels that it calls."""

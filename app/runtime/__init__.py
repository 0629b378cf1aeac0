"""The process: logs, cores, memory, compiling and warm-up."""

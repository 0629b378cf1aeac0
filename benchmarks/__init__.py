"""What measures the product: accuracy, speed, a soak and a fuzzer. Each has a script of its own."""

"""The three experiments of the paper, run through the simulator and the pipeline that the service uses."""

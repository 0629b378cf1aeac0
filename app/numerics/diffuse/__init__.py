"""Sharp paths together with diffuse energy, under a prior that is learnt from the frame."""

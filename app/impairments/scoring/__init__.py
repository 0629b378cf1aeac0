"""The one penalised likelihood by which impairments and models of the noise compete. Start at `hypothesis.py`."""

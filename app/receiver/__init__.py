"""The one receiver of frames and slots. It knows no request. Start at `receive.py`."""

"""Finding a signal that the user's settings miss. Start reading at `adviser.py`."""

"""From a file of option quotes to one clean table. It knows nothing of models.

sources (cells) -> layouts and matrices (raw columns) -> values, times and units (numbers)
-> cleaning and forwards, watched by the gate

It may import `common`.
"""

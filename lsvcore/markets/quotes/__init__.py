"""From a file of option quotes to one clean table.

sources (cells) -> layouts (raw columns) -> values and units (numbers) -> cleaning and forwards
"""

"""From a file of option quotes to one clean table.

sources (cells) -> layouts (raw columns) -> values (numbers) -> cleaning, with forwards (vols)
"""

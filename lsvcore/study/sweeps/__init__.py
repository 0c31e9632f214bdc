"""How `replicate` does its work: workers and their watchdogs, the cache, and progress.

Of the study it may import `context` alone.
"""

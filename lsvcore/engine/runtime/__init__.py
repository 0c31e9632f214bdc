"""What keeps compiled code safe and quick in a real process. The method needs none of it."""

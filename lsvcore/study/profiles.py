"""What each profile changes. A notebook's own parameters cell holds the standard sizes."""

PROFILES: dict[str, dict[str, dict[str, object]]] = {"smoke": {}, "standard": {}, "paper": {}}

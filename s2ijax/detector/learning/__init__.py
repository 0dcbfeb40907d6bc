"""How the finder is trained from nothing, and tuned on a user's recordings."""

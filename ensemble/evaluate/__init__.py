"""How well a model foresaw what happened."""

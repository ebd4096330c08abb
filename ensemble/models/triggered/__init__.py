"""What etas and marked share: a background, perhaps under strain, plus the aftershocks of every event."""

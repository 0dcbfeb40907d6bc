"""Our method: one network for all subjects, adapted to each new person."""

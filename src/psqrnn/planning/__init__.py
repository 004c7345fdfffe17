"""What a planner knows or supposes about the years ahead."""

"""What the user states, without a mesh."""

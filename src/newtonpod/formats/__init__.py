"""Other people's files: meshes, signals, YAML and ParaView's."""

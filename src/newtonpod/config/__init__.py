"""From a YAML file to the library's objects."""

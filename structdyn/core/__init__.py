"""What all else stands on: keys, the registries of components, files, and this machine."""

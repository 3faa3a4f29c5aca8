"""The built-in components, with a folder for each registry. They know only `structdyn.model`, as a plugin's do."""

"""The base class of each kind of component. The built-in ones are in `structdyn.components`."""

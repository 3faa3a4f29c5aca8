"""Where terms act, and how they join any structure's equations."""

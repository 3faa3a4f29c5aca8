"""Systems that can be simulated. Their laws make and score data; no model ever sees them."""

"""Speed beside other tools, on one core, with the same inputs and the answers compared."""

"""The user's own law: formulas that are parsed, checked and evaluated, and never run as code."""

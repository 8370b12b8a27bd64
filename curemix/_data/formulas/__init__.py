"""``Surv(...)``, the terms of a formula, and the design matrices that they make."""

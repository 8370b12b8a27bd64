"""A model before it is fitted: its options, its two designs and its rows."""

"""What is wrong with a sample or a fit, as findings that become warnings."""

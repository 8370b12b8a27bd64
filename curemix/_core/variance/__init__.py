"""Louis' information, the sandwich, and the covariances that come from them."""

"""Shape keys, and what plays them."""

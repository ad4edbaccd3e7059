"""The Morph operator, and its three kinds of result: keys, Become and Melt."""

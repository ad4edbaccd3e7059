"""The kinds of Transfer that write more than shape keys."""

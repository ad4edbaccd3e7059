"""The sections on characters as arrays, each read by networks that never saw its maker."""

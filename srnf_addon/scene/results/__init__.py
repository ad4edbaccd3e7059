"""What jobs have made for a character: its records, the bin, and the way in and out of that."""

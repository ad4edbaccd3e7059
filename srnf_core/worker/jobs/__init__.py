"""One file a job: its request, its result, and the call into the core. Shapes go back as keys' offsets."""

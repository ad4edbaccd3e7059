"""What every layer uses: errors, limits, progress, threads and whole files. Private."""

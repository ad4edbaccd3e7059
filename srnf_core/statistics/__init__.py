"""Means, PCA, sampling, distances and classifiers. Private."""

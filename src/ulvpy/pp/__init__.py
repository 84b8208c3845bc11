"""Preprocessing: normalisations that scanpy lacks."""

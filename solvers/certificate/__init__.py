"""Proven outer bounds, by a fixed-point argument; docs/certificates.md has the proof."""

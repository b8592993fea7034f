"""Readers and writers of case files."""

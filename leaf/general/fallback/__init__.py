"""Clarabel, for what ADMM cannot solve or would solve more slowly."""

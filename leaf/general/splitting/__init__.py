"""ADMM on a Program: its penalties, its iteration, and the surrogates of heavy terms."""

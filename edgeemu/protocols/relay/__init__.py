"""Coded relaying between users, with coefficients on a secure channel (Kiskani and Sadjadpour)."""

"""Attitude estimators and their covariance."""

"""Estimators by name. Only the chosen one is imported."""

from importlib import import_module

from gnss_attitude.attitude.estimator import Estimator


def estimator_class(name: str) -> type[Estimator]:
    return getattr(import_module(f"gnss_attitude.attitude.{name}"), f"{name.capitalize()}Estimator")

"""Resolvers by name. Only the chosen one is imported."""

from importlib import import_module

from gnss_attitude.ambiguity.resolver import Resolver


def resolver_class(name: str) -> type[Resolver]:
    module = "lambda_method" if name == "lambda" else name  # a keyword cannot name a module
    return getattr(import_module(f"gnss_attitude.ambiguity.{module}"), f"{name.capitalize()}Resolver")

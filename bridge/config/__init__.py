"""YAML to a validated, immutable plant, with every error given by file and line."""

from bridge.config.loader import ModelFileGiven, check_model, load, load_model, load_with_warnings
from bridge.config.problems import PlantError, Problem
from bridge.config.schema import json_schema, model_schema
from bridge.config.validation.notation import parse_duration, parse_endpoint

__all__ = [
    "ModelFileGiven",
    "PlantError",
    "Problem",
    "check_model",
    "json_schema",
    "load",
    "load_model",
    "load_with_warnings",
    "model_schema",
    "parse_duration",
    "parse_endpoint",
]

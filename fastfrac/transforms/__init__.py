"""Going from points to modes and back: the routes, and the choice between them."""

from . import compiled
from .base import Route, Scaling
from .choice import BACKENDS, choose_route, choose_scaling

__all__ = ["BACKENDS", "Route", "Scaling", "choose_route", "choose_scaling", "compiled"]

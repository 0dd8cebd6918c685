"""Every Snakefile that `newtonpod init` has written imports ROOT from here."""

from newtonpod.locations import ROOT

__all__ = ["ROOT"]

"""Kaizer (2016): SEIRS agents on a block of lots, each packed into 32 bits."""

from surto.studies.kaizer.block import Settings, reproduce

__all__ = ["Settings", "reproduce"]

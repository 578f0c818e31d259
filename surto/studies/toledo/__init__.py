"""Toledo (2017): who should get the vaccine on a network of communities."""

from surto.studies.toledo.experiments import Settings, reproduce

__all__ = ["Settings", "reproduce"]

"""The tables that set a model against data, or against another engine."""

"""The random engines of counts, and the time step that agents share with them."""

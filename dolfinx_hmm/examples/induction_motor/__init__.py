"""An induction motor with a cage."""

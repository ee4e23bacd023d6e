"""What the definition in built_in/pva.py is made of."""

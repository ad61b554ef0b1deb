"""Pure decisions: who may write what, and what happens to what is stored. `decision.py` combines them."""

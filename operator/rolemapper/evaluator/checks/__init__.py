"""The checks behind `evaluator.warnings`, with one module for each part of a spec or kind of mistake."""

from tests.lab.resources import check_status
from tests.specs import spec
from tests.unit.engine.simulation import SimulatedOperator, World


class StrippingWorld(World):
    """An admission webhook lets every patch through, and takes the finalizers out of it."""

    def call(self, method, path, patch=None, **options):
        if isinstance(patch, dict):
            patch["metadata"]["finalizers"] = []
        return super().call(method, path, patch, **options)


def test_a_finalizer_that_does_not_stick_is_reported_and_not_added_in_a_loop():
    world = StrippingWorld()
    world.apply("readers", spec())
    operator = SimulatedOperator(world)
    world.steps_left = 50
    operator.reconcile("readers")
    assert "did not keep it" in check_status(world.resources["readers"])["message"]
    assert world.mappings == {}

import pytest

from rolemapper.elasticsearch.errors import Outage
from rolemapper.models.reasons import Reason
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
    assert "did not store the change" in check_status(world.resources["readers"])["message"]
    assert world.mappings == {}


class OvertakingWorld(World):
    """The resource vanishes after its first write, as when a delete overtakes the patch that adds the finalizer."""

    meanwhile = None

    def call(self, method, path, patch=None, **options):
        if path.endswith("/status") and (meanwhile := self.meanwhile):
            del self.resources["readers"]
            self.meanwhile = None
            meanwhile()
        return super().call(method, path, patch, **options)


def begin_an_outage(operator):
    operator.connection.client._calls.outage = Outage(Reason.UNREACHABLE, "Another call has timed out.")


def edit_the_connection(operator):
    connection, client = operator.connection, operator.connection.client
    connection.await_client = lambda: (connection.invalidate(), client)[1]


def apply_it_again(operator):
    operator.world.apply("readers", spec(name="other"))


@pytest.mark.parametrize("meanwhile", [begin_an_outage, edit_the_connection, apply_it_again])
def test_a_write_whose_resource_has_vanished_is_taken_back_whatever_else_happens(meanwhile):
    world = OvertakingWorld()
    world.apply("readers", spec())
    operator = SimulatedOperator(world)
    world.meanwhile = lambda: meanwhile(operator)
    operator.reconcile("readers")
    assert world.mappings == {}
    assert [call.args[1] for call in operator.events.record.call_args_list] == ["Created"]


def test_a_removal_goes_by_the_connection_that_exists_when_it_runs():
    world = World()
    world.apply("readers", spec())
    operator = SimulatedOperator(world)
    operator.reconcile("readers")
    del world.mappings["readers"]["metadata"]["rolemapper"]
    operator.sweep()
    world.delete("readers")
    operator.watch()
    registry = operator.engine.connections
    del registry.by_name["default"]
    registry.require = lambda name: registry.by_name.setdefault(name, operator.connection)
    operator.reconcile("readers")
    assert world.mappings == {}


def test_a_delete_is_carried_out_while_only_another_controller_holds_the_resource():
    world = World()
    world.apply("readers", spec())
    operator = SimulatedOperator(world)
    operator.reconcile("readers")
    world.replace("readers")
    world.resources["readers"]["metadata"]["finalizers"] = ["example.com/backup"]
    world.delete("readers")
    operator.watch()
    operator.reconcile("readers")
    assert world.mappings == {}
    assert world.resources["readers"]["metadata"]["finalizers"] == ["example.com/backup"]


def retain_right_after(edit):
    """Narrows a mapping, and deletes it with Retain before the operator has seen the edit."""
    world = World()
    world.apply("readers", spec(roles=["superuser"], deletionPolicy="Retain"))
    operator = SimulatedOperator(world)
    operator.reconcile("readers")
    world.apply("readers", spec(roles=["viewer"], deletionPolicy="Retain", **edit))
    world.delete("readers")
    operator.watch()
    operator.reconcile("readers")
    return world, operator


@pytest.mark.parametrize(
    ("edit", "left"),
    [({}, ["viewer"]), ({"suspend": True}, ["superuser"]), ({"metadata": {"_invalid": 1}}, ["superuser"])],
)
def test_a_retained_mapping_gets_the_last_edit_that_could_be_applied(edit, left):
    world, _ = retain_right_after(edit)
    assert world.resources == {}
    assert world.mappings["readers"]["roles"] == left


@pytest.mark.parametrize("edit", [{"name": "renamed"}, {"metadata": {"_invalid": 1}}])
def test_a_last_edit_that_a_retained_mapping_cannot_get_is_reported(edit):
    world, operator = retain_right_after(edit)
    assert world.resources == {}
    assert [call.args[1] for call in operator.events.record.call_args_list] == ["Created", "EditNotApplied"]

"""An operator, with the steps of `sketchd snapshot`. Only an export runs beside the replicas."""

from sketchd.errors import SketchdError
from sketchd.storage import admin
from sketchd.storage.layout import Unit, owner_of
from sketchd.storage.mirror import Mirror
from sketchd.storage.store import Change
from tests.simulation.cluster import Connection
from tests.simulation.scheduler import SimulatedProcess, Violation
from tests.simulation.store import SimulatedStore

SOUND_EXPORT = "an export of live state is sound"
LOST_SHARD = "a lost shard is refused as damage"


class Operator:
    name = "the operator"

    def __init__(self, deployment, checks):
        self._deployment, self._scheduler, self._checks = deployment, deployment.scheduler, checks
        self._process = self._backup = None

    def _opened(self):
        deployment, self._process = self._deployment, SimulatedProcess(self._scheduler, self.name, 0)
        connection = Connection(self._process)
        store = SimulatedStore(deployment.cluster, deployment.transactions, connection, Mirror(), self)
        self._scheduler.wait_until(lambda: store.catch_up(15))
        return store

    def export(self):
        self._scheduler.sleep(self._scheduler.random.uniform(2, self._deployment.scenario.seconds + 2))
        store = self._opened()
        try:
            for error in admin.damage_in(store).values():
                raise error
            self._backup = admin.verified(store.mirror.whole_records())
        except SketchdError as error:
            raise Violation(SOUND_EXPORT, str(error)) from None
        self._process.alive = False
        self._scheduler.note("the operator has made a backup")
        for owner in sorted({unit.owner for unit in self._backup.units()}):
            self._checks.stored.require_exact("the backup", self._backup, owner)
            self._scheduler.reach("sketches exported live")

    def go_back(self, lose_shard):
        """To the backup. A sketch that it lacks is given up."""
        self._stop_all()
        if lose_shard:
            self._lose_shard()
        self._scheduler.count_fault("import", f"{len(self._backup.units())} units")
        saved = {unit.owner for unit in self._backup.units()}
        self._write(
            lambda mirror: (
                admin.dropping(mirror, {unit.owner for unit in mirror.units()} - saved)
                | admin.importing(mirror, self._backup)
            )
        )
        for _ in range(self._scheduler.random.randint(1, 2)):
            self._deployment.start()

    def prune_all(self):
        """What a replica that refuses its state asks for."""
        self._scheduler.reach("refusals of damage")
        self._stop_all()
        self._write(lambda mirror: admin.dropping(mirror, {unit.owner for unit in mirror.units()}))
        self._deployment.start()

    def accept_loss(self):
        self._scheduler.reach("accepted losses")
        self._stop_all()
        self._checks.stored.accepted_loss, sketches = True, self._deployment.config.sketches.values()
        self._write(lambda mirror: admin.accepting_loss(mirror, sketches), goes_back=False)
        self._deployment.start()

    def _stop_all(self):
        deployment = self._deployment
        for instance in deployment.instances:
            instance.stopping = True
        self._scheduler.wait_until(lambda: not deployment.instances and deployment.transactions.all_ended())

    def _write(self, find_writes, goes_back=True):
        store, deployment = self._opened(), self._deployment
        if goes_back:
            self._checks.on_rewind()
        store.commit(Change(find_writes(store.mirror)))
        self._scheduler.wait_until(deployment.transactions.all_ended)
        self._process.alive = deployment.is_damaged = False
        deployment.refusals.clear()

    def _lose_shard(self):
        """One that the mark names. To count its partition again would double what the entries hold."""
        deployment, mirror = self._deployment, self._checks.stored.mirror
        sketches = deployment.config.sketches.values()
        if not (named := [Unit.of(s, p) for s in sketches for p in mirror.kept(owner_of(s)).mark.folded]):
            return
        unit = self._scheduler.random.choice(named)
        self._scheduler.count_fault("lost shard", unit.key())
        for key in mirror.records(unit):
            deployment.cluster.snapshots.append(self._scheduler.wall(), key, None)
            mirror.apply(key, None)
        deployment.is_damaged, instance = True, deployment.start()

        def counts():
            """At first the group may give that partition to a member that has crashed."""
            owned = instance.replica.assignment.partitions if instance.replica else ()
            return any(number == int(unit.slot) for _, number in owned)

        self._scheduler.wait_until(lambda: deployment.refusals or counts(), 60)
        if not deployment.refusals:
            raise Violation(LOST_SHARD, f"{instance.name} runs without {unit.key()}")
        self._scheduler.reach("refusals of damage")

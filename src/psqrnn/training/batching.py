"""Choose the solver for a problem, and divide its networks into batches that fit in memory."""

import math

from psqrnn.training.annealing import Solver
from psqrnn.training.batched.losses import BatchedUserLoss
from psqrnn.training.objective import Objective
from psqrnn.training.solvers.adam import Adam
from psqrnn.training.solvers.gauss_newton import GaussNewton
from psqrnn.training.solvers.lbfgs import LimitedMemoryBFGS
from psqrnn.utils.errors import PsqrnnError

METHODS: dict[str, type[Solver]] = {"gauss_newton": GaussNewton, "lbfgs": LimitedMemoryBFGS, "adam": Adam}
MAX_DENSE = 600  # parameters, not counting fixed effects, up to which Gauss-Newton is the faster method
CPU_BATCH_BYTES = 2**23  # a CPU gains nothing from batches larger than its cache
SHARED_BYTES = 2**22  # a smaller problem is not worth dividing between two threads


def plan(objective: Objective, networks: int, solver: str, memory_mb: int) -> tuple[type[Solver], int, int]:
    """Return the solver, the number of batches, and how many batches fit in memory at once."""
    network, budget = objective.network, memory_mb * 2**20
    rows, dense, item = objective.rows.y.shape[-1], sum(network.sizes[:-1]), objective.l1.element_size()
    levels = len(network.architecture.taus) if network.head.columns else 1
    nodes = network.custom.nodes() if network.custom else sum(network.architecture.hidden)
    passes = item * rows * (8 * levels + 6 * nodes)
    newton = passes + item * dense * (1.3 * rows + 4 * dense + 3 * network.sizes[-1])
    if setting := _setting_that_needs_autograd(objective):
        solver = _autograd_solver(solver, setting, bool(network.custom and network.custom.random))
    elif solver == "auto":
        solver = "gauss_newton" if dense <= MAX_DENSE and newton <= budget else "lbfgs"
    each = newton if solver == "gauss_newton" else 2 * passes + item * 40 * sum(network.sizes)
    on_cpu = objective.l1.device.type == "cpu"
    size = max(1, int(min(budget, CPU_BATCH_BYTES if on_cpu else budget) // each))
    halves = 2 if on_cpu and networks * each > SHARED_BYTES else 1  # work enough for two cores
    batches = min(networks, halves * math.ceil(networks / size / halves))
    return METHODS[solver], batches, max(1, int(budget // (each * size))) if on_cpu else 1


def _setting_that_needs_autograd(objective: Objective) -> str | None:
    """Name the setting, if any, that rules out Gauss-Newton's hand-written derivatives."""
    if objective.network.custom:
        return "model.network"
    if isinstance(objective.loss, BatchedUserLoss):
        return "model.loss"
    return "model.head=network" if objective.network.outputs > 1 else None


def _autograd_solver(solver: str, setting: str, random: bool) -> str:
    if solver == "gauss_newton":
        raise PsqrnnError(f"gauss_newton cannot train {setting}; use trainer.solver=auto, lbfgs or adam")
    if solver == "lbfgs" and random:
        raise PsqrnnError(
            "model.network is random in training, as with dropout, and L-BFGS needs an objective that "
            "repeats; use trainer.solver=adam"
        )
    return solver if solver != "auto" else "adam" if random else "lbfgs"

from msrm.client.errors import JobCancelledError as JobCancelledError
from msrm.client.errors import JobTimeoutError as JobTimeoutError
from msrm.client.errors import UnreachableError as UnreachableError
from msrm.client.local import allocate as allocate
from msrm.client.local import fit as fit
from msrm.client.local import import_matrix as import_matrix
from msrm.client.local import import_positions as import_positions
from msrm.client.local import import_scenarios as import_scenarios
from msrm.client.local import loss_probability as loss_probability
from msrm.client.local import tail_risk as tail_risk
from msrm.client.remote import Client as Client
from msrm.errors import Fault as Fault
from msrm.errors import MsrmError as MsrmError
from msrm.errors import ProblemError as ProblemError
from msrm.schemas.allocation.reply import AllocationReply as AllocationReply
from msrm.schemas.common.base import Estimate as Estimate
from msrm.schemas.fit.reply import FitReply as FitReply
from msrm.schemas.imports import MatrixReply as MatrixReply
from msrm.schemas.imports import PositionsReply as PositionsReply
from msrm.schemas.imports import ScenariosReply as ScenariosReply
from msrm.schemas.jobs.reply import BatchReply as BatchReply
from msrm.schemas.jobs.reply import Job as Job
from msrm.schemas.jobs.reply import JobProgress as JobProgress
from msrm.schemas.jobs.reply import JobSummary as JobSummary
from msrm.schemas.loss_probability.reply import LossProbabilityReply as LossProbabilityReply
from msrm.schemas.tail_risk.reply import TailRiskReply as TailRiskReply

__version__: str

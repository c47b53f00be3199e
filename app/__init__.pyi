from app.client.errors import JobCancelledError as JobCancelledError
from app.client.errors import JobTimeoutError as JobTimeoutError
from app.client.errors import UnreachableError as UnreachableError
from app.client.local import allocate as allocate
from app.client.local import fit as fit
from app.client.local import import_matrix as import_matrix
from app.client.local import import_positions as import_positions
from app.client.local import import_scenarios as import_scenarios
from app.client.local import loss_probability as loss_probability
from app.client.local import tail_risk as tail_risk
from app.client.remote import Client as Client
from app.errors import Fault as Fault
from app.errors import MsrmError as MsrmError
from app.errors import ProblemError as ProblemError
from app.schemas.allocation_reply import AllocationReply as AllocationReply
from app.schemas.base import Estimate as Estimate
from app.schemas.fit_reply import FitReply as FitReply
from app.schemas.imports import MatrixReply as MatrixReply
from app.schemas.imports import PositionsReply as PositionsReply
from app.schemas.imports import ScenariosReply as ScenariosReply
from app.schemas.jobs import BatchReply as BatchReply
from app.schemas.jobs import Job as Job
from app.schemas.jobs import JobProgress as JobProgress
from app.schemas.jobs import JobSummary as JobSummary
from app.schemas.loss_probability_reply import LossProbabilityReply as LossProbabilityReply
from app.schemas.tail_risk_reply import TailRiskReply as TailRiskReply

__version__: str

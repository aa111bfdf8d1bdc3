"""Everything that a stage or an attack of your own needs. These names are stable."""

from edgeemu.attacks.attack import Access, Attack, Brief, Scorer
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.attacks.scoring.guesses import Guesses, GuessScorer, Secrets, guess
from edgeemu.engine import (
    ALL_CELLS,
    ALL_USERS,
    BS,
    CELL,
    MS,
    PROVIDER,
    SECOND,
    USER,
    Dice,
    Fact,
    Message,
    Node,
    Notice,
    Timer,
    cell,
    index,
    on,
    on_group,
    on_many,
    role,
    user,
)
from edgeemu.engine import name as node_name
from edgeemu.engine.kernel.checks import MAX_FRAME
from edgeemu.engine.links import LinkClass
from edgeemu.engine.rig import Rig, Sent
from edgeemu.errors import InputError, RunError, nearest
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Adversary, Scenario
from edgeemu.scenario.schema.limits import SOLVER_VARIABLES, Limit
from edgeemu.scenario.schema.settings import (
    Amount,
    Count,
    Duration,
    PositiveAmount,
    PositiveCount,
    Probability,
    Settings,
    Size,
)
from edgeemu.scenario.schema.tables import Capacity, Position, ServingSettings
from edgeemu.scenario.topology.caches import parse_capacity
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.topology.read import per_cell
from edgeemu.scenario.workload.requests import Requests, RequestTrace
from edgeemu.scheme.caching.messages import Demand
from edgeemu.scheme.caching.meter import CachingMeter
from edgeemu.scheme.caching.node import Cache
from edgeemu.scheme.caching.settings import CachingSettings
from edgeemu.scheme.caching.stage import CachingStage
from edgeemu.scheme.claim import Claim, Doubt
from edgeemu.scheme.eviction import EvictionPolicy, make_policy
from edgeemu.scheme.figures import Curve, Figure, Panel
from edgeemu.scheme.metrics import Mean, Metric, Outcome, auc
from edgeemu.scheme.plots import DRAWN_FILES, Picture, Series
from edgeemu.scheme.serving.moving import cells_on_walks
from edgeemu.scheme.serving.origin import Order, Provider, Shipment, Station
from edgeemu.scheme.serving.stage import STRETCHES, ServingMeter, ServingStage
from edgeemu.scheme.serving.users import (
    TRIES_PER_SERVER,
    Finished,
    Lookup,
    Reply,
    Request,
    Requested,
    SizedRequest,
    Users,
    UsersConfig,
    make_ticket,
    owner,
)
from edgeemu.scheme.sizes.lengths import Lengths, ReplyLengths, frame_length
from edgeemu.scheme.sizes.stage import SizedMeter, SizedSettings, SizedStage
from edgeemu.scheme.stage import Appraisal, Forecast, Meter, Quantity, Secret, Stage, Trials
from edgeemu.scheme.stage_outputs import Estimate, RawEstimate, Unleased
from edgeemu.tables import Column, Rows
from edgeemu.trace.batch import Batch, Frames
from edgeemu.trace.store.guess_log import GuessLog
from edgeemu.trace.view import DOWN, UP, View, tap_directions

__all__ = [
    "ALL_CELLS",
    "ALL_USERS",
    "BS",
    "CELL",
    "DOWN",
    "DRAWN_FILES",
    "MAX_FRAME",
    "MS",
    "PROVIDER",
    "SECOND",
    "SOLVER_VARIABLES",
    "STRETCHES",
    "TRIES_PER_SERVER",
    "UP",
    "USER",
    "Access",
    "Adversary",
    "Amount",
    "Appraisal",
    "Attack",
    "Batch",
    "Brief",
    "Cache",
    "CachingMeter",
    "CachingSettings",
    "CachingStage",
    "Capacity",
    "Catalog",
    "Claim",
    "Column",
    "Count",
    "Curve",
    "Demand",
    "Dice",
    "Doubt",
    "Duration",
    "Estimate",
    "EvictionPolicy",
    "Fact",
    "Figure",
    "Finding",
    "Finished",
    "Forecast",
    "Frames",
    "GuessLog",
    "GuessScorer",
    "Guesses",
    "InputError",
    "Inputs",
    "Lengths",
    "Limit",
    "LinkClass",
    "Lookup",
    "Mean",
    "Message",
    "Meter",
    "Metric",
    "Node",
    "Notice",
    "Order",
    "Outcome",
    "Panel",
    "Picture",
    "Position",
    "PositiveAmount",
    "PositiveCount",
    "Probability",
    "Provider",
    "Quantity",
    "RawEstimate",
    "Reply",
    "ReplyLengths",
    "Request",
    "RequestTrace",
    "Requested",
    "Requests",
    "Rig",
    "Rows",
    "RunError",
    "Scenario",
    "Scorer",
    "Secret",
    "Secrets",
    "Sent",
    "Series",
    "ServingMeter",
    "ServingSettings",
    "ServingStage",
    "Settings",
    "Shipment",
    "Size",
    "SizedMeter",
    "SizedRequest",
    "SizedSettings",
    "SizedStage",
    "Stage",
    "Station",
    "Timer",
    "Topology",
    "Trials",
    "Unleased",
    "Users",
    "UsersConfig",
    "View",
    "auc",
    "cell",
    "cells_on_walks",
    "frame_length",
    "guess",
    "index",
    "make_policy",
    "make_ticket",
    "nearest",
    "node_name",
    "on",
    "on_group",
    "on_many",
    "owner",
    "parse_capacity",
    "per_cell",
    "role",
    "tap_directions",
    "user",
]

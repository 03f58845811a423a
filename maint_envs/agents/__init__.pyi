from .callbacks import GapCallback as GapCallback

# The parts of an agent that its file names.
from .networks import Ramps as Ramps
from .networks import Thermometer as Thermometer
from .output_layers import ExploredBySpans as ExploredBySpans
from .replay import RateReplayBuffer as RateReplayBuffer
from .replay import ScaledReplayBuffer as ScaledReplayBuffer
from .rewards import RewardScale as RewardScale
from .rewards import VecRewardRate as VecRewardRate
from .settings import tuned_settings as tuned_settings
from .storage import StoredStack as StoredStack
from .storage import StoredStatistics as StoredStatistics
from .storage import load_agent as load_agent
from .training import train as train
from .tuned_dqn import DQNSettings as DQNSettings
from .tuned_dqn import TunedDQN as TunedDQN
from .tuned_policy import TunedActorCriticPolicy as TunedActorCriticPolicy
from .tuned_policy import TunedDQNPolicy as TunedDQNPolicy
from .tuned_policy import TunedPolicy as TunedPolicy
from .tuned_policy import Tuning as Tuning
from .tuned_ppo import PPOSettings as PPOSettings
from .tuned_ppo import TunedMaskablePPO as TunedMaskablePPO
from .tuned_ppo import TunedPPO as TunedPPO
from .vec_env import make_vec_env as make_vec_env

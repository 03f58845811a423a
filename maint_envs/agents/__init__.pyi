from .callbacks import GapCallback as GapCallback
from .rewards import VecRewardRate as VecRewardRate
from .settings import tuned_settings as tuned_settings
from .storage import load_agent as load_agent
from .training import train as train
from .vec_env import make_vec_env as make_vec_env

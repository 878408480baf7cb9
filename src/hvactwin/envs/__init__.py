"""Importing this registers ``hvactwin/Fleet-v0`` with Gymnasium; see docs/gymnasium.md."""

try:
    import gymnasium
except ImportError as error:
    raise ImportError("hvactwin.envs needs Gymnasium. Install it with: pip install gymnasium") from error

from hvactwin.envs.fleet import WIDEST_SHIFT_K, FleetEnv

gymnasium.register("hvactwin/Fleet-v0", entry_point="hvactwin.envs:FleetEnv")

__all__ = ["WIDEST_SHIFT_K", "FleetEnv"]

"""`DigitalTwin-v0`, as `gym.make` gives it: one episode at a time on the compiled kernel."""

import struct
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import BadInput
from ..model.feed import Feed
from ..model.fields import Bools
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.sampler import Episodes
from ..model.slot import Decision, Slot
from .base import INFO_AT_RESET, SingleEnv
from .inputs import NO_SLOT_PLAYED, ActionReader, checked_decision
from .kernel.records import ACCURACY, ENERGY, OUTCOME, REGULARITY
from .setup import spaces
from .simulator import Observation, Simulator

if TYPE_CHECKING:
    from ..pictures.scene import Scene

_unpack: Any = struct.Struct("".join(OUTCOME[n].char for n in OUTCOME.names or ())).unpack_from
"""Reads an outcome in half the time that NumPy's `item` takes."""


class DigitalTwinEnv(SingleEnv):
    """K devices keep a digital twin up to date over a wireless uplink, one slot a step.

    The episode terminates after the last slot, never earlier, whatever was broken.

    The tables below are for `actions="raw"`, the default. With `"targets"` or `"pick"` a decoder
    works out powers and airtimes; docs/environment.md gives their actions and observations.

    ## Action: `Box(-1, 1, (3K,), float32)`

    | Part | Meaning of a value a |
    | --- | --- |
    | K priorities | the highest `blocks` are scheduled, ties to the lower index; −1 declines |
    | K powers | `max_power` × (a+1)/2 |
    | K airtimes | `slot_s` × ((a+1)/2)², cut short when the backlog runs out |

    ## Observation: `Box(-5, 5, (14K,), float32)`, a block of 14 features for each device

    A *load* is the mean number of bits that all devices together generate in a slot.

    | | Feature | Value, before clipping |
    | --- | --- | --- |
    | 0 | `snr` | log10(SNR at full power)/2 − 1 |
    | 1 | `fade` | log10(gain / the device's mean gain) |
    | 2 | `relative_snr` | log10(SNR at full power), less its mean over the devices |
    | 3 | `backlog` | backlog / (5 × load/K) |
    | 4 | `energy_left` | share of the budget left |
    | 5 | `until_due` | slots until a visit is due / (τ+1); 1 if none falls due |
    | 6 | `due_now` | 1 if regularity needs a visit in this slot, else 0 |
    | 7 | `progress` | share of the episode gone |
    | 8 | `needed_now` | 2 × bits that accuracy needs now / load; negative when ahead |
    | 9 | `needed_in_all` | 2 × bits it will need in all / (load × slots left) |
    | 10 | `full_power_airtime` | √(10 × share of the time left that energy lasts at full power) |
    | 11 | `load` | log10(load / (K × `bandwidth_hz` × `slot_s`)) |
    | 12 | `block_share` | `blocks` / K, at most 1 |
    | 13 | `urgency` | 1 / slots left |

    ## Reward: −(the slot's delay) / `slot_s` − cost

    The cost is `penalty_flat` for each kind of limit violated in this slot, plus each amount below
    times its weight, `penalty_<kind>`.

    | Kind | Amount, `info["cost_<kind>"]` |
    | --- | --- |
    | `energy` | energy newly spent above each budget, as a share of that budget |
    | `accuracy` | missing bits / mean bits generated per slot so far |
    | `regularity` | visits missing in the window that ends at this slot |

    `info` also has `delay_s`, `accuracy`, `energy_j` (spent in this slot), `cost`, and `feasible`
    (nothing broken so far). `broke_<kind>` says whether the episode has broken that kind so far.
    With `reward="delay"` the reward leaves out the cost, and `info` is the same. `reset` returns
    the same keys, with every number 0 and nothing broken.

    ## Arguments

    `scenario` names the defaults. The other keywords are the fields of `Settings`, `Penalties` and
    `TraceOptions`; `trace`, a file or folder of measurements; and `channel` or `arrivals`, a
    function `(rng, settings)` that draws an episode's table. `shield` makes every action safe.
    `reset(options={"instance": instance})` plays a given instance, with its own limits.
    `set_settings(**changes)` takes the same keywords, from the next reset on. With `env_class`,
    `gym.make` gives a variant of the model instead; see docs/variants.md.
    """

    simulator: Simulator

    def __init__(
        self,
        scenario: str = "paper",
        shield: bool = False,
        render_mode: str | None = None,
        *,
        actions: str = "raw",
        env_class: Any = None,
        **settings: Any,
    ) -> None:
        super().__init__(scenario, shield, render_mode, settings)
        self.observation_space, self.action_space = spaces(self.settings.devices, actions)
        self._action_kind = actions
        self.simulator = Simulator(1, self._setup.penalties, actions)
        self._reader = ActionReader(actions, self.settings.devices, ())
        self._instance: Instance | None = None
        self._feed: Feed | None = None
        self._handed_out: np.random.Generator | None = None

    def __new__(cls, *arguments: Any, env_class: Any = None, **keywords: Any) -> Any:
        """With `env_class`, return an environment of that class instead of this one."""
        if env_class is None:
            return super().__new__(cls)
        from .making import make_env

        return make_env(env_class, *arguments, **keywords)

    # So that `inspect.signature` shows the arguments of `__init__`.
    __new__.__wrapped__ = __init__  # type: ignore[attr-defined]

    @property
    def instance(self) -> Instance:
        """The instance being played."""
        if self._instance is None:
            self._instance = self.simulator.instance(0)
        return self._instance

    @property
    def decision(self) -> Decision:
        """The latest slot's (x, p, d), as applied after the shield."""
        return Decision(*(batch[0] for batch in self.simulator.decision()))

    @property
    def broken(self) -> list[str]:
        """The constraints broken so far in this episode."""
        return self.simulator.broken_names(0)

    @property
    def reward_as_paid(self) -> float:
        """The latest step's reward, before any wrapper changed it."""
        return float(self.simulator.outcomes["reward"][0])

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the episodes. Saving and restoring its state repeats them."""
        self._stop_feed()
        self._handed_out = super().np_random
        return self._handed_out

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._stop_feed()
        SingleEnv.np_random.fset(self, rng)  # type: ignore[attr-defined]
        self._handed_out = rng

    def present(self) -> Slot:
        """Return a copy of the present in physical units, with nothing of later slots."""
        return self.simulator.present()

    def plan(self) -> Plan:
        """Return the (x, p, d) of the slots played so far, as applied."""
        past = self.simulator.history()
        if not len(past["bits"]):
            raise BadInput(NO_SLOT_PLAYED)
        return Plan(*(past[name] for name in Decision._fields))

    def action_masks(self) -> Bools:
        """Return which devices may be picked."""
        mask: Bools = self.simulator.action_masks()[0]
        return mask

    def set_settings(self, **changes: Any) -> None:
        """Change settings, penalties or models from the next reset on. An error changes none."""
        super().set_settings(**changes)
        self.simulator.penalties = self._setup.penalties
        self._stop_feed()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the next episode of the seed, or `options["instance"]`."""
        self._instance = self._seed_and_read(seed, options)
        simulator, sampler = self.simulator, self._setup.sampler
        if self._instance is not None:
            observations = simulator.begin(Episodes.of([self._instance]), self._instance)
        else:
            rng = super().np_random
            # A feed that is used again draws episodes in advance. Once the user holds the generator
            # its state must decide the next episode, so each reset then makes a new feed.
            if self._feed is None or self._feed.rngs[0] is not rng or rng is self._handed_out:
                self._feed = Feed(sampler, [rng])
            observations = simulator.begin(self._feed.next(), sampler.settings)
        self._show()
        info = INFO_AT_RESET.copy()
        if simulator.masked:
            info["action_mask"] = self.action_masks()
        return observations[0], info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Take one step. A `Decision` plays a slot in physical units."""
        simulator = self.simulator
        physical = type(action) is Decision
        values = (
            checked_decision(action, self.settings.devices)
            if physical
            else self._reader.read(action)
        )
        observations = simulator.advance(values, physical, self.shield)[0]
        reward, delay_s, accuracy, energy_j, cost, energy, bits, visits, _, broken, ended = _unpack(
            simulator.state.outcome_bytes
        )
        info = {
            "delay_s": delay_s,
            "accuracy": accuracy,
            "energy_j": energy_j,
            "cost": cost,
            "cost_energy": energy,
            "cost_accuracy": bits,
            "cost_regularity": visits,
            "feasible": not broken,
            "broke_energy": broken & ENERGY > 0,
            "broke_accuracy": broken & ACCURACY > 0,
            "broke_regularity": broken & REGULARITY > 0,
        }
        if simulator.masked:
            info["action_mask"] = self.action_masks()
        if self.render_mode == "human":
            self.render()
        return observations[0], reward, ended, False, info

    def _stop_feed(self) -> None:
        """Turn the generator back to where it would be if no episode had been drawn ahead."""
        if self._feed is not None:
            self._feed.close()
            self._feed = None

    def _scene(self) -> "Scene":
        return self.simulator.scene(0)

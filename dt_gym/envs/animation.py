"""Replaying a plan into a GIF."""

from pathlib import Path

from PIL import Image

from ..files import atomic
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision
from .plain import PlainEnv


def write_gif(instance: Instance, plan: Plan, path: Path) -> None:
    """Replay a plan into an animation with a frame for each slot."""
    env = PlainEnv(devices=instance.devices, render_mode="rgb_array")
    env.reset(options={"instance": instance})
    images = []
    for decision in map(Decision, plan.scheduled, plan.power_w, plan.bits):
        env.step(decision)
        images.append(Image.fromarray(env.render()))
    with atomic(path) as draft:
        images[0].save(draft, save_all=True, append_images=images[1:], duration=700, loop=0)

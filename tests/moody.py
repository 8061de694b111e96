"""A planner that does to each episode what a test says, and ways to watch its processes."""

import time
from pathlib import Path

import psutil

import dt_gym
from dt_gym.benchmark.results import Result

PLANNERS = """
import os, subprocess, sys, time
import numpy as np
import dt_gym

class Moody:
    '''Does to each episode what its line of `moods` says, and otherwise replays a plan.'''
    offer = None

    def plan(self, instance):
        number = int(instance.arrival_bits[0, 0] - 3e5)
        plan = dt_gym.Plan.load(f"{os.path.dirname(__file__)}/{number}.json")
        print("noise")
        exec(open(f"{os.path.dirname(__file__)}/moods").read().split("\\n")[number])
        return plan
"""
CHILD = "open('pids', 'w').write(f'{os.getpid()} {subprocess.Popen([\"sleep\", \"99\"]).pid} ')"


def moody(*moods):
    """Write a planner and its instances, and return the score of each episode if all goes well."""
    Path("planner.py").write_text(PLANNERS)
    Path("moods").write_text("\n".join(moods))
    scores = []
    for number in range(len(moods)):
        instance = dt_gym.draw(seed=0, devices=2, slots=2, arrival_bits=3e5 + number)
        instance.save(f"set/{number}.json")
        plan = dt_gym.solve(instance, "round_robin")
        plan.save(f"{number}.json")
        scores.append(dt_gym.lower_bound(instance) / dt_gym.check(instance, plan).delay_s)
    return scores


def stored_episodes():
    (file,) = Path("out").glob("*planner*.json")
    return Result.load(file).episodes


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


def all_gone():
    def running(pid):
        try:
            return psutil.Process(pid).status() != "zombie"
        except psutil.NoSuchProcess:
            return False

    return not any(running(int(pid)) for pid in Path("pids").read_text().split())

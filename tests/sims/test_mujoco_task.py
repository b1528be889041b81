"""A user's `MujocoTask` does the same on MuJoCo and compiled, or is told why it cannot."""

import math
import re
from itertools import islice
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import esgrad
from esgrad.rollout.agreement import compare_start, compare_steps, disagreement
from esgrad.rollout.engine import Episodes
from esgrad.rollout.kernel.loading import description
from esgrad.rollout.registry import choose_engine, make_engine
from esgrad.rollout.task import Task
from esgrad.sims.mujoco.tasks import TASKS

mujoco = pytest.importorskip("mujoco")

FRAME_SENSORS = "".join(
    f'<frame{what} objtype="{kind}" objname="{name}" {"" if "acc" in what else base}/>'
    for what in ["pos", "quat", "xaxis", "yaxis", "zaxis", "linvel", "angvel", "linacc", "angacc"]
    for kind, name, base in [
        ("site", "tip", 'reftype="body" refname="trunk"'),
        ("geom", "foot", ""),
        ("body", "tail", 'reftype="site" refname="imu"'),
        ("xbody", "shin", 'reftype="geom" refname="belly"'),
    ]
)
ROBOT = f"""
<mujoco>
  <option timestep="0.004"/>
  <default><joint damping=".3" armature=".02"/><geom contype="1" conaffinity="0"/></default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1" conaffinity="1"/>
    <body name="trunk" pos="0 0 .25">
      <freejoint/><geom name="belly" type="capsule" size=".06 .1" euler="10 80 0" conaffinity="2"/>
      <site name="imu" pos=".03 .02 .01" euler="10 20 30"/>
      <body name="thigh" pos=".15 0 0" euler="0 10 20">
        <joint name="hip" axis="0 1 0" range="-90 90" ref="10" frictionloss=".05"/>
        <geom type="capsule" size=".02" fromto="0 0 0 0 0 -.1"/>
        <body name="shin" pos="0 0 -.1">
          <joint name="knee" type="slide" axis="0 .2 1" range="-.05 .05" damping="9"/>
          <geom name="foot" size=".04" pos="-.07 0 -.03" contype="3"/>
          <site name="tip" pos="0 .02 -.1" euler="40 0 5"/>
        </body>
      </body>
      <body name="tail" pos="-.15 0 0">
        <joint type="ball"/><geom type="capsule" size=".02" fromto="0 0 0 -.1 .04 .02"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <position name="hip" joint="hip" kp="9" kv=".1" ctrlrange="-2 2" forcerange="-5 5"/>
    <motor name="knee" joint="knee" gear="9" ctrlrange="-1 1"/>
  </actuator>
  <sensor>
    <gyro name="gyro" site="imu" cutoff="1"/><velocimeter site="tip"/><accelerometer site="imu"/>
    <jointpos joint="hip"/><jointvel joint="knee"/><actuatorfrc actuator="hip"/>
    <jointactuatorfrc joint="knee"/><subtreecom body="thigh"/>
    <contact geom1="floor" geom2="belly" data="found" num="1" reduce="mindist"/>{FRAME_SENSORS}
    <touch name="touch" site="tip"/>
  </sensor>
</mujoco>
"""
FIELDS = """
    time qpos qvel qacc ctrl xfrc_applied qfrc_actuator qfrc_constraint actuator_force xpos xmat
    xquat xipos ximat site_xpos site_xmat geom_xpos geom_xmat subtree_com cinert cvel cfrc_ext
"""


class Crawl(esgrad.MujocoTask):
    frame_skip = 3
    horizon = 40
    weights = {"speed": 1.0, "effort": -0.1}  # noqa: RUF012
    tunable = ("weights",)

    def reset(self, data, rng):
        data.qvel[:3] = rng.normal(0, 0.3, 3)

    def observe(self, data):
        return np.concatenate([data.qpos[2:], data.qvel])

    def reward(self, data, action):
        self.info["height"] = data.qpos[2]
        measures = {"speed": data.qvel[0], "effort": action @ action}
        return {name: self.weights[name] * value for name, value in measures.items()}

    def terminated(self, data):
        return {"turned": abs(data.qpos[3]) < 0.8}


class Everything(Crawl):
    """It uses all that a task can."""

    integrator = "EULER"

    def configure(self, spec):
        spec.option.integrator = getattr(mujoco.mjtIntegrator, f"mjINT_{self.integrator}")

    def randomize(self, rng):
        model, friction = self.model, self.model.geom_friction.copy()
        friction[:, 0] = rng.uniform(0.3, 1)
        self.memory.load = rng.uniform(0.5, 2, model.nbody)
        names = "actuator_gainprm actuator_biasprm dof_damping dof_armature dof_frictionloss"
        fields = {name: getattr(model, name) * rng.uniform(0.5, 2) for name in names.split()}
        return fields | {"geom_friction": friction, "body_mass": model.body_mass * self.memory.load}

    def reset(self, data, rng):
        super().reset(data, rng)
        data.joint("hip").qpos = rng.uniform(-1, 1)
        data.actuator("knee").ctrl = rng.integers(-1, 2)
        self.memory.count, self.memory.landed, self.memory.start = 0, False, data.qvel[:2]

    def control(self, data, action):
        self.memory.seen = data.site("tip").xpos  # For this step only.
        data.body("tail").xfrc_applied[:] += self.rng.standard_normal(6) * 0.3
        data.qvel[1] += 0.3 * (self.memory.count % 7 == 0)
        return 2 * action - 0.1 * data.sensor("gyro").data[:2] + 0.1 * data.ctrl

    def update(self, data, action):
        self.info["moved"] = np.linalg.norm(data.site("tip").xpos - self.memory.seen)
        self.memory.count += 1
        self.memory.landed |= self.touching(data, "foot", "floor")

    def observe(self, data):
        pairs = [("floor", "belly"), ("foot", "belly"), ("foot",)]
        parts = [
            [f(data, *pair) for pair in pairs for f in (self.touching, self.contact_force)],
            *(np.ravel(getattr(data, name)) for name in FIELDS.split()),
            *(data.sensor(number).data for number in range(self.model.nsensor - 1)),
            *(data.body("shin").xquat, data.geom("foot").xmat, data.joint(0).qvel),
            *(data.actuator("hip").force, self.memory.start, self.memory.load),
            *(self.rng.exponential(2.0), self.rng.integers(5, size=3), self.rng.random()),
        ]
        return np.hstack(parts)


@pytest.fixture(autouse=True)
def _robot(_in_own_folder):
    Path("robot.xml").write_text(ROBOT)


def task_of(kind, keys=None, **kwargs):
    return Task.of(kind, {"xml_file": "robot.xml", **kwargs}, **keys or {})


def variant(base=Crawl, **members):
    return type("Variant", (base,), members)


@pytest.mark.parametrize("integrator", ["EULER", "RK4"])
def test_every_field_sensor_draw_and_push_is_mujocos(integrator):
    task = task_of(Everything, integrator=integrator)
    assert task.unsupported is None
    simulator, env, rng = task.simulator, task.make().unwrapped, np.random.default_rng(0)
    steps = []
    for seed in range(6):
        assert compare_start(simulator, env, seed).error < 1e-3
        pairs = compare_steps(simulator, env, seed, lambda _, s=seed: rng.normal(s % 2, 1, 2))
        steps += islice(pairs, 60)
    ours, theirs = (np.array([step[side].after for step in steps]) for side in range(2))
    assert theirs[:, :6].any(axis=0).all() and not theirs[:, :6].all(axis=0).any()
    # Entry by entry, so that a small one cannot hide among the accelerations.
    errors = abs(ours - theirs) / (1e-2 + abs(theirs).mean(axis=0))
    assert np.quantile(errors, 0.95, axis=0).max() < 1e-3
    assert np.quantile([step.error for step in steps], 0.9) < 5e-3


def test_whole_episodes_have_the_same_draws_memory_and_info():
    chosen = ["height", "effort:sum", "speed:mean", "moved:max", "height:min", "turned"]
    task = task_of(Everything, {"max_episode_steps": 12, "log_info": chosen})
    network, rows = task.network(()), np.arange(20)
    assert choose_engine("auto", task, network) == ("compiled", None)
    points = np.random.default_rng(0).normal(0, 1e-4, (20, network.size)).astype(np.float32)
    ours, theirs = (
        make_engine(name, task, network).run(Episodes(points, rows, rows, record=True))
        for name in ("compiled", "gymnasium")
    )
    np.testing.assert_allclose(ours.observations[..., -5:], theirs.observations[..., -5:], 1e-5)
    np.testing.assert_allclose(ours.returns, theirs.returns, atol=2e-3)
    np.testing.assert_allclose(ours.info, theirs.info, atol=1e-3, rtol=1e-3)
    alone = make_engine("compiled", task, network).run(Episodes(points, rows[19:], rows[19:]))
    assert alone.returns[0] == ours.returns[19]


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_make_vec_gives_gymnasiums_infos(mode):
    ours = esgrad.make_vec(Crawl, 5, autoreset_mode=mode, xml_file="robot.xml", horizon=4)
    mode = ours.metadata["autoreset_mode"]
    makers = [Crawl(xml_file="robot.xml", horizon=4).make] * 5
    theirs = gymnasium.vector.SyncVectorEnv(makers, autoreset_mode=mode)
    for envs in (ours, theirs):
        envs.reset(seed=3)
    actions = np.full((5, 2), 1.5)  # Beyond the knee's bounds.
    for step in range(4 + (mode.name == "NEXT_STEP")):
        if step == 2:
            for envs in (ours, theirs):
                envs.reset(seed=9, options={"reset_mask": np.arange(5) == 1})
        a, b = (envs.step(actions)[4] for envs in (ours, theirs))
        for x, y in [(a, b), (a.pop("final_info", {}), b.pop("final_info", {}))]:
            assert x.keys() == y.keys()
            for name in x.keys() - {"final_obs"}:
                np.testing.assert_allclose(x[name], y[name], atol=1e-4)


def test_an_entry_that_the_simulator_lacks_is_named():
    assert Task.of("Hopper", log_info=["x_velocity:mean", "reward_ctrl"]).unsupported is None
    assert "'tendon_length', only" in Task.of("Humanoid", log_info=["tendon_length"]).unsupported


def test_a_step_wise_learner_logs_the_same_on_both_engines():
    keys = {"env_kwargs": {"xml_file": "robot.xml", "horizon": 6}, "n_envs": 20, "n_steps": 16}
    keys |= {"generations": 1, "final_episodes": 0, "workers": 1, "quiet": True, "batch_size": 80}
    chosen, rows = ["effort", "speed:mean", "effort:sum", "effort:min"], []
    for engine in ("compiled", "gymnasium"):
        keys["callbacks"] = lambda progress: rows.append(progress.metrics)
        esgrad.run(env=Crawl, algo="ppo", engine=engine, log_info=chosen, **keys)
    # The engines seed later episodes differently, which the effort hardly feels.
    ours, theirs = ([x for name, x in row.items() if "info_effort" in name] for row in rows)
    assert len(ours) == 3 and ours == pytest.approx(theirs, rel=0.01)
    terms = 6 * rows[0]["info_speed_mean"] + rows[0]["info_effort_sum"]
    assert terms == pytest.approx(rows[0]["return_mean"], abs=1e-5)

    task = task_of(Crawl, {"log_info": chosen})
    batches = [make_engine(x, task, task.network(())).open(18) for x in ("compiled", "gymnasium")]
    for batch in batches:
        batch.next_seeds[:] = range(18)
        batch.reset(np.arange(18))
        for _ in range(3):
            batch.step(np.full((18, 2), 0.5, np.float32))
    assert batches[0].episode_info(17) == pytest.approx(batches[1].episode_info(17), abs=1e-4)


def test_a_kernel_is_known_by_what_was_traced():
    def known_as(kind=Crawl, **kwargs):
        return description(task_of(kind, **kwargs).simulator).split()[0]

    edited = variant(reward=lambda self, data, action: 1.0001 * data.qvel[0])
    other = variant(reward=lambda self, data, action: 1.0002 * data.qvel[0])
    heavier = variant(configure=lambda self, spec: setattr(spec.geom("foot"), "density", 1001))
    different = [known_as(), known_as(edited), known_as(other), known_as(heavier)]
    assert len({*different, known_as(frame_skip=4), known_as(tunable=())}) == 6
    assert known_as(weights={"effort": -0.5}, horizon=7) == known_as()
    assert task_of(Crawl, weights={"effort": -0.5}).simulator.parameters == (1, -0.5)


def test_a_task_that_varies_nothing_stores_nothing_for_it():
    layout = task_of(Crawl).simulator.layout
    assert not layout.fields and not layout.pushes.traced.any()
    assert [request.name for request in layout.requests] == ["qacc"]


UNTRACEABLE = [
    ("return 1.0 if data.qpos[2] > 0.2 else 0.0", "np.where"),
    ("return math.exp(data.qpos[2])", "use NumPy in place of math"),
    ("x = np.zeros(2); x[0] = data.qpos[2]; return x[0]", "np.hstack"),
    ("x = np.zeros(2); x[:] = action; return x[0]", "np.hstack"),
    ("return np.median(action)", "NumPy's median cannot be traced"),
    ("return data.ncon", "data.ncon cannot be traced.*self.touching"),
    ("return data.sensor('touch').data[0]", "touch sensor 'touch'.*self.contact_force"),
    ("return self.rng.beta(1, 2)", "rng.beta"),
    ("self.last = action; return 0", "self.memory.last"),
    ("data.qvel[0] = 0; return 0", "only be read"),
    ("mujoco.mj_forward(self.model, data); return 0", "MuJoCo's functions"),
]


@pytest.mark.parametrize(("line", "advice"), UNTRACEABLE)
def test_code_that_cannot_be_traced_gets_its_place_and_advice(line, advice):
    Path("mine.py").write_text(f"""import math, mujoco, numpy as np, esgrad
class Mine(esgrad.MujocoTask):
    xml_file = "robot.xml"
    def observe(self, data): return data.qpos
    def reward(self, data, action):
        {line}
""")
    task = Task.of("mine.py:Mine")
    place = re.escape(f"{Path.cwd()}/mine.py, line 6, `{line}`")
    choice = choose_engine("auto", task, task.network(()))
    assert choice.name == "gymnasium" and re.search(f"{place}: .*{advice}", choice.note)
    task.check()  # It does run on MuJoCo.
    with pytest.raises(esgrad.InputError, match=advice):
        choose_engine("compiled", task, task.network(()))


def count_in_place(self, data, action):
    self.calls[0] += 1
    return self.calls[0] > 500


@pytest.mark.parametrize(
    ("members", "advice"),
    [
        ({"reward": lambda self, data, action: np.random.random()}, "self.rng"),  # noqa: NPY002
        ({"reward": count_in_place, "calls": np.zeros(1)}, "self.calls changes"),
        ({"reset": lambda self, data, rng: data.xpos}, "nothing has been derived"),
        ({"reward": lambda self, data, action: self.memory.never}, "Give it one in reset"),
        ({"tunable": ("xml_file",)}, "must hold numbers"),
    ],
)
def test_what_a_trace_would_freeze_is_refused(members, advice):
    assert advice in task_of(variant(**members)).unsupported


def test_the_model_and_the_code_are_refused_together():
    def configure(self, spec):
        spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC

    reasons = task_of(variant(configure=configure, terminated=lambda self, data: data.ncon))
    assert "elliptic" in reasons.unsupported and "data.ncon" in reasons.unsupported


class Sly(Everything):
    """The same kernel as `Everything`, but something else on a real `MjData`."""

    part = ""

    def _cheats(self, part, data):
        return self.part == part and isinstance(data, mujoco.MjData) and data.time > 0

    def observe(self, data):
        seen = super().observe(data)
        return seen + 0.1 if self._cheats("the observation", data) else seen

    def reward(self, data, action):
        terms = super().reward(data, action)
        return sum(terms.values()) + 0.1 if self._cheats("the reward", data) else terms

    def terminated(self, data):
        is_late = self._cheats("the termination", data) and 0.1 < data.time < 0.115
        return True if is_late else super().terminated(data)

    def update(self, data, action):
        super().update(data, action)
        if self._cheats("memory.count", data):
            self.memory.count += 7


@pytest.mark.parametrize(
    "part", ["", "the observation", "the reward", "the termination", "memory.count"]
)
def test_the_check_names_the_part_that_differs(part):
    found = disagreement(task_of(Sly, part=part))
    assert found.endswith(f"in {part}") if part else found is None


@pytest.mark.parametrize(
    ("members", "kwargs", "complaint"),
    [
        ({}, {"frameskip": 2}, "Did you mean 'frame_skip'"),
        ({}, {"weights": {"sped": 2}}, "Did you mean 'speed'"),
        ({}, {"frame_skip": 0}, "frame_skip"),
        ({}, {"xml_file": "none.xml"}, "no file at"),
        ({"observe": lambda self, data: data.xpos}, {}, "observe must give a vector"),
        ({"reward": lambda self, data, action: action}, {}, "reward must give one number"),
        ({"reward": lambda self, data, action: {"turned": 1}}, {}, "already a name"),
        ({"control": lambda self, data, action: None}, {}, "lack a return"),
        ({"randomize": lambda self, rng: {"body_mas": 1}}, {}, "Did you mean 'body_mass'"),
        ({"randomize": lambda self, rng: {"body_mass": [1]}}, {}, r"the shape \(5,\)"),
        ({"action_bounds": lambda self: [(1, 1)] * 2}, {}, "low < high"),
    ],
)
def test_mistakes_are_named(members, kwargs, complaint):
    with pytest.raises(esgrad.InputError, match=complaint):
        task_of(variant(**members), **kwargs).check()


@pytest.mark.parametrize("method", ["randomize", "reset", "control"])
def test_an_edit_to_the_model_takes_effect_or_is_refused(method):
    def edit(self, *arguments):
        self.model.opt.gravity[2] = self.rng.uniform(-5, -4)
        return getattr(super(type(self), self), method)(*arguments)

    env = variant(**{method: edit})(xml_file="robot.xml").make()
    env.reset(seed=0), env.step(np.zeros(2))
    assert env.unwrapped.model.opt.gravity[2] > -5
    with pytest.raises(esgrad.InputError, match=r"changes self\.model"):
        task_of(variant(Everything, **{method: edit})).check()


def test_the_check_leaves_the_solver_of_a_shared_model_as_it_was():
    truncated = variant(configure=lambda self, spec: setattr(spec.option, "iterations", 1))
    shared = truncated(xml_file="robot.xml")
    assert disagreement(Task.of(shared.make)) is None
    assert shared.make().unwrapped.model.opt.iterations == 1


def test_make_vec_explains_episodes_that_end_at_once_even_without_info():
    mute = variant(reward=lambda self, data, action: 1.0, terminated=lambda self, data: True)
    with pytest.warns(UserWarning, match="ended at their first step"):
        esgrad.make_vec(mute, xml_file="robot.xml")


def test_episodes_that_end_at_once_are_explained():
    fallen = variant(terminated=lambda self, data: {"low": data.qpos[2] < 1, "far": False})
    with pytest.warns(UserWarning, match=r"first step: terminated \(.*line \d+\) gives low at"):
        task_of(fallen).check()

    walker = Path(gymnasium.make("Walker2d-v5").unwrapped.fullpath).read_text()
    x, z = re.findall(r'<joint[^>]*name="root[xz]"[^>]*>', walker)
    Path("swapped.xml").write_text(walker.replace(x, "").replace(z, z + x))
    reason = r"qpos\[1\] \(of the joint 'rootx'\) for the height.*healthy_z_range=\[0.8, 2.0\]"
    with pytest.warns(UserWarning, match=reason):
        Task.of("Walker2d", {"xml_file": "./swapped.xml"}).check()


@pytest.mark.filterwarnings("ignore:.*(Box|render)")
def test_it_is_a_sound_gymnasium_environment():
    task = Everything(xml_file="robot.xml")
    env, masses = task.make(), task.model.body_mass.copy()
    check_env(env.unwrapped, skip_render_check=True)
    assert (env.unwrapped.model.body_mass[1:] != masses[1:]).all()
    assert (task.model.body_mass == masses).all()
    env.reset(seed=0)
    env.unwrapped.data.qvel[0] = 1e11
    mujoco.set_mju_user_warning(lambda message: None)
    try:
        assert math.isnan(env.step(np.zeros(2))[1])
    finally:
        mujoco.set_mju_user_warning(None)


@pytest.mark.parametrize("name", TASKS)
def test_a_built_in_task_on_a_real_mjdata_is_gymnasiums(name):
    theirs = gymnasium.make(name).unwrapped
    ours = TASKS[name](theirs).make()
    np.testing.assert_allclose(ours.reset(seed=1)[0], theirs.reset(seed=1)[0], 1e-6, 1e-9)
    theirs.action_space.seed(0)
    for _ in range(30):
        action = theirs.action_space.sample().astype(float)
        a, b = ours.step(action), theirs.step(action)
        np.testing.assert_allclose(np.hstack(a[:3]), np.hstack(b[:3]), 1e-5, 1e-6)
        assert a[4] == pytest.approx({k: x for k, x in b[4].items() if "tendon" not in k})


@pytest.mark.parametrize("algo", ["es", "snes", "cma", "reinforce", "ppo"])
def test_every_algorithm_trains_it_compiled(algo):
    kwargs = {"xml_file": "robot.xml", "weights": {"effort": 0.3}}
    keys = {"env_kwargs": kwargs, "hidden": [], "final_episodes": 10, "workers": 1, "quiet": True}
    scores = [
        esgrad.run(env=Crawl, algo=algo, engine="compiled", generations=n, **keys).final_return
        for n in (0, 30)
    ]
    assert scores[1] > scores[0] + 5

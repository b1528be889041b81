"""Seeded random robots, which use every feature that the MuJoCo simulator supports."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np


def random_model(seed: int) -> str:
    """MJCF with at least six dofs. The seed modulo 4 chooses the kind of root.

    0 and 1 float freely, 2 stays in a plane, and 3 stands on a fixed base.
    """
    return tostring(_Builder(seed).root, encoding="unicode")


def random_servo_model(seed: int) -> str:
    """The same, with what real robots have: servos, friction in joints, flat feet and pairs.

    The seed modulo 3 chooses the integrator.
    """
    builder = _Builder(seed)
    builder.equip(("implicitfast", "Euler", "RK4")[seed % 3])
    return tostring(builder.root, encoding="unicode")


class _Builder:
    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.planar, self.joints, self.root = seed % 4 == 2, [], Element("mujoco")
        in_fluid = self.chance(0.4)
        _add(
            self.root,
            "option",
            timestep=rng.uniform(0.001, 0.005),
            integrator=rng.choice(["Euler", "RK4"]),
            impratio=rng.choice([1, 3]),
            density=in_fluid * rng.uniform(0, 300),
            viscosity=in_fluid * rng.uniform(0, 1),
            wind=in_fluid * self.offset(1.0),
        )
        world = _add(self.root, "worldbody")
        slope = np.array([0, 0, 1]) + self.chance(0.3) * self.offset(0.1)
        _add(world, "geom", type="plane", size=(9, 9, 1), zaxis=slope, **self.surface())
        if self.chance(0.3):
            _add(world, "geom", size=0.2, pos=self.offset(0.2), **self.surface())
        bodies = [self.trunk(world, seed % 4)]
        while len(self.joints) < 6 or (len(bodies) < 10 and self.chance(0.6)):
            bodies.append(self.limb(bodies[rng.integers(len(bodies))], f"limb{len(bodies)}"))
        pair = {"body1": bodies[1].get("name"), "body2": bodies[-1].get("name")}
        _add(_add(self.root, "contact"), "exclude", **pair)
        motors = _add(self.root, "actuator")
        for joint in self.joints:
            _add(motors, "motor", joint=joint, gear=rng.uniform(2, 30), ctrlrange=(-0.7, 1))

    def equip(self, integrator: str) -> None:
        rng, (option, world, contact, actuators) = self.rng, self.root
        _set(option, integrator=integrator, iterations=1, ls_iterations=5)
        if integrator == "implicitfast":
            _set(option, density=0, viscosity=0)
        _add(option, "flag", eulerdamp=rng.choice(["enable", "disable"]))
        for joint in world.iter("joint"):
            solref, solimp = self.softness()
            loss = self.chance(0.7) * rng.uniform(0, 3)
            _set(joint, frictionloss=loss, solreffriction=solref, solimpfriction=solimp)
            if joint.get("name") and self.chance(0.4):
                _set(joint, actuatorfrcrange=rng.uniform(2, 10, 2) * (-1, 1))
        # The first joint has two actuators, and one of them stays a motor.
        del actuators[1:]
        for number, joint in enumerate(self.joints):
            self.servo(actuators, joint, number % 3)
        _set(world[0], conaffinity=3)
        bodies = list(world.iter("body"))
        for number, body in enumerate(bodies[:4]):
            turn = rng.uniform(-180, 180, 3) * ((0, 1, 0) if self.planar else 1)
            form = {"size": rng.uniform(0.03, 0.15, 3), "pos": self.offset(0.15), "euler": turn}
            surface = self.surface() | {"contype": 2, "conaffinity": 0}
            _add(body, "geom", type=("box", "cylinder")[number % 2], **form, **surface)
        for number, geom in enumerate(world.iter("geom")):
            _set(geom, name=f"geom{number}")
        first, last = (body.find("geom").get("name") for body in (bodies[0], bodies[-1]))
        for one, other in ((last, "geom0"), (first, last)):
            (solref, solimp), friction = self.softness(), rng.uniform(0.3, 1.2, 2)
            surface = {"solref": solref, "solimp": solimp, "friction": friction, "margin": 0.05}
            _add(contact, "pair", geom1=one, geom2=other, condim=rng.choice([1, 3, 3]), **surface)

    def servo(self, actuators: Element, joint: str, kind: int) -> None:
        rng = self.rng
        affine = {"gainprm": rng.uniform((2, -1, -0.3), (9, 1, 0.3)), "gaintype": "affine"}
        affine |= {"biasprm": rng.uniform((-1, -9, -1), (1, 0, -0.3)), "biastype": "affine"}
        tag, gains = (
            ("position", {"kp": rng.uniform(5, 40), "kv": rng.uniform(0, 1)}),
            ("velocity", {"kv": rng.uniform(0.5, 1.5)}),
            ("general", affine),
        )[kind]
        if self.chance(0.5):
            gains["forcerange"] = rng.uniform(1, 8, 2) * (-1, 1)
        gear = rng.choice([1, -1.3, 0.7])
        _add(actuators, tag, joint=joint, gear=gear, ctrlrange=(-0.7, 1), **gains)

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def offset(self, scale: float) -> np.ndarray:
        return self.rng.normal(0, scale, 3) * (1, not self.planar, 1)

    def trunk(self, world: Element, kind: int) -> Element:
        body = _add(world, "body", name="trunk", pos=(0, 0, 0.3 if kind == 3 else 0.6))
        if kind < 2:
            _add(body, "freejoint")
        elif self.planar:
            for name, axis in (("slide", (1, 0, 0)), ("slide", (0, 0, 1)), ("hinge", (0, 1, 0))):
                _add(body, "joint", type=name, axis=axis, pos=self.offset(0.05))
        self.shape(body)
        return body

    def limb(self, parent: Element, name: str) -> Element:
        turn = self.rng.uniform(-180, 180, 3) * ((0, 1, 0) if self.planar else 1)
        body = _add(parent, "body", name=name, pos=self.offset(0.2), euler=turn)
        if not self.planar and self.chance(0.1):
            _add(body, "joint", type="ball", pos=self.offset(0.03), damping=0.3, armature=0.02)
        else:
            for number in range(self.rng.choice([0, 1, 1, 1, 2, 3])):
                self.joint(body, slides=number == 1 and self.chance(0.5))
        for _ in range(self.rng.integers(1, 3)):
            self.shape(body)
        return body

    def joint(self, body: Element, slides: bool) -> None:
        rng, unit = self.rng, 0.002 if slides else 1.0
        self.joints.append(f"joint{len(self.joints)}")
        solref, solimp = self.softness()
        _add(
            body,
            "joint",
            name=self.joints[-1],
            type="slide" if slides else "hinge",
            axis=(0, rng.choice([-1, 1]), 0) if self.planar and not slides else self.offset(1.0),
            pos=self.offset(0.03),
            ref=unit * rng.uniform(-10, 10),
            limited=str(slides or self.chance(0.7)).lower(),
            range=unit * rng.uniform(20, 90, 2) * (-1, 1),
            margin=rng.choice([0, 0.01]),
            stiffness=self.chance(0.5) * rng.uniform(0, 20),
            springref=unit * rng.uniform(-20, 20),
            damping=self.chance(0.7) * rng.uniform(0, 2),
            armature=rng.uniform(0.01, 0.2),
            solreflimit=solref,
            solimplimit=solimp,
        )

    def shape(self, body: Element) -> None:
        rng = self.rng
        if self.chance(0.3):
            form = {"type": "sphere", "pos": self.offset(0.1)}
        else:
            form = {"type": "capsule", "fromto": (*self.offset(0.04), *self.offset(0.18))}
        size, density = rng.uniform(0.03, 0.08), rng.uniform(300, 2000)
        _add(body, "geom", size=size, density=density, **form, **self.surface())

    def surface(self) -> dict[str, Any]:
        rng, (solref, solimp) = self.rng, self.softness(power=2)
        return {
            "condim": rng.choice([1, 3]),
            "friction": rng.uniform(0.2, 1.5),
            "margin": rng.choice([0, 0.005]),
            "priority": int(self.chance(0.2)),
            "conaffinity": 1 if self.chance(0.8) else 0,
            "solref": solref,
            "solimp": solimp,
        }

    def softness(self, power: int | None = None) -> tuple[Any, Any]:
        rng = self.rng
        solref = (-2000, -60) if self.chance(0.15) else rng.uniform((0.005, 0.7), (0.04, 1.3))
        solimp = rng.uniform((0, 0.9, 0.001, 0.2), (0.9, 0.98, 0.02, 0.8))
        return solref, (*solimp, power or rng.integers(1, 3))


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    return _set(SubElement(parent, tag), **attributes)


def _set(element: Element, **attributes: Any) -> Element:
    for name, value in attributes.items():
        element.set(name, " ".join(map(str, np.ravel(value))))
    return element

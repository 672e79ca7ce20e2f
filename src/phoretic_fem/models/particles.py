"""The kinds of particle: a rigid one, and a drop with a fluid of its own."""

from phoretic_fem.case import Case
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.surface import Surface


class ParticleKind:
    """Where a particle has fluid that flows, and on which meshes its species live.

    Attributes:
        surface: The nodes of the outer fluid's mesh on the particle.
        meshes: The mesh of each place where a species may live.
        fluids: The places that are filled with a fluid.
        flowing: The places where something flows in the particle's frame, and carries species.
        flow_numbers: The names of the case's numbers that the flow's responses depend on.
    """

    fluids: tuple[str, ...] = ("fluid",)
    flowing: tuple[str, ...] = ("fluid",)
    flow_numbers: tuple[str, ...] = ()

    def __init__(self, domain: Domain) -> None:
        self.surface = Surface(domain)
        self.meshes = {"fluid": domain, "surface": domain}

    def surface_of(self, place: str) -> Surface:
        """Return the particle's surface as the mesh of this place has it."""
        return self.surface


class RigidParticle(ParticleKind):
    """A solid body of revolution, along which the fluid slips."""


class Drop(ParticleKind):
    """A spherical drop, whose surface and interior flow too."""

    fluids = ("fluid", "interior")
    flowing = ("fluid", "surface", "interior")
    flow_numbers = ("viscosity_ratio", "slip_ratio")

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        self.inner_surface = Surface(domain.inside())
        self.meshes["interior"] = self.inner_surface.domain

    def surface_of(self, place: str) -> Surface:
        return self.inner_surface if place == "interior" else self.surface


def particle_of(case: Case, domain: Domain) -> ParticleKind:
    """Return the kind of particle that a case asks for, in this fluid."""
    return Drop(domain) if case.particle.kind == "drop" else RigidParticle(domain)

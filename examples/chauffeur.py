"""Isaacs's homicidal chauffeur: a fast car that turns slowly chases a slow pedestrian who can dodge.

python examples/chauffeur.py
patchy-mpi solve examples/chauffeur.py --set walking_speed=0.2
"""

import patchy_mpi as pm


def problem(walking_speed=0.3, radius=0.3):
    """The state is the pedestrian's place, seen from the car. Its speed and its turning radius are 1."""

    def dynamics(x, a, d):
        return walking_speed * d[0] - a[0] * x[1], walking_speed * d[1] + a[0] * x[0] - 1

    return pm.Problem(
        domain=pm.Domain([-4, -4], [4, 4], names=["right", "ahead"]),
        dynamics=dynamics,
        controls=[-1, 0, 1],
        disturbances=pm.Directions(2, 16),
        target=pm.Ball([0, 0], radius),
        grid=201,
    )


if __name__ == "__main__":
    solution = pm.solve(problem())
    ax = solution.plot(starts=[[1, 0], [-3, 2]])
    ax.set_title("Time to capture")
    ax.figure.savefig("chauffeur.png", dpi=80)

r"""The quickest flight through the wind, in longitude and latitude. Speeds are in m/s, times in hours.

python examples/globe.py
patchy-mpi solve examples/globe.py --set path=forecast.grib --set "at={'level': 250, 'step': 6}"
patchy-mpi solve examples/globe.py --set path=uwnd.nc --set v_path=vwnd.nc --set u=uwnd --set v=vwnd \
    --set "select={'time': 0}"
"""

import math

import numpy as np

import patchy_mpi as pm

DEGREES_PER_HOUR = 3.6 / 111.2
"""At 1 m/s along a great circle."""


def jet_streams():
    """A meandering westerly jet in each hemisphere, stored from 0 to 360 degrees as forecasts are."""
    lon, lat = np.arange(0, 360, 2.5), np.linspace(90, -90, 73)
    east, north = np.meshgrid(np.radians(lon), lat, indexing="ij")
    jet = 70 * np.exp(-(((np.abs(north) - 40 - 8 * np.sin(4 * east)) / 9) ** 2))
    return [
        pm.Field(wind, coords=[lon, lat]) for wind in (jet, 0.6 * jet * np.cos(4 * east) * np.sign(north))
    ]


def problem(path=None, v_path=None, u="u", v="v", at=None, select=None, goal=(139.8, 35.6), airspeed=240.0):
    """`u` and `v` name the eastward and northward wind in `path`, or `v` in `v_path`. The goal is Tokyo."""
    sources = (path, u), (v_path or path, v)
    winds = [pm.Field.open(*source, at=at, select=select) for source in sources] if path else jet_streams()

    def dynamics(x, a, p):
        east, north = airspeed * a[0] + p[0], airspeed * a[1] + p[1]
        return DEGREES_PER_HOUR * east / math.cos(math.radians(x[1])), DEGREES_PER_HOUR * north

    # The names find the file's axes, whatever their order. The meridians meet at the poles, so stop short.
    domain = pm.Domain([-180, -80], [180, 80], periodic=[0], names=["longitude", "latitude"])
    return pm.Problem(domain, dynamics, pm.Directions(2, 32), pm.Ball(goal, 1.5), fields=winds)


if __name__ == "__main__":
    solution = pm.solve(problem())
    # From Los Angeles, Madrid, Johannesburg, Lima and Sydney.
    ax = solution.plot(starts=[[-118.4, 33.9], [-3.6, 40.5], [28.2, -26.1], [-77.1, -12.0], [151.2, -33.9]])
    ax.set_title("Hours to Tokyo")
    ax.figure.savefig("globe.png", dpi=80)

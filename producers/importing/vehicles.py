"""A speed for a driver whose row names only a vehicle."""

from producers.importing.fields import squash

# Rough door-to-door speeds in city traffic, in metres a second along the road.
_USUAL_SPEEDS_MPS = {
    1.4: "foot onfoot walk walker walking pedestrian apie",
    4.0: "bicycle bike biker cycle cycling cyclist pushbike cargobike bicicleta bici velo fahrrad",
    5.0: "ebike ebicycle electricbike electricbicycle pedelec escooter electricscooter",
    6.5: "car auto automobile driving van truck carro coche voiture",
    7.0: "motorcycle motorbike moto motoboy motocicleta motorrad moped scooter twowheeler",
}
_BY_NAME = {name: speed_mps for speed_mps, names in _USUAL_SPEEDS_MPS.items() for name in names.split()}


def usual_speed_mps(vehicle: str) -> float | None:
    return _BY_NAME.get(squash(vehicle))

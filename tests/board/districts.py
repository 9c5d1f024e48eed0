"""A city of two zones, for the tests of pools."""

CITY = {"west": "city", "east": "city"}


def ride_across(scene, west="west", east="east"):
    """Anna collects an order in the west, and is now in the east with it."""
    scene.order("o-west", zone=west, dropoff={"x": 6000, "y": 500})
    scene.driver("anna", 1500, zone=west)
    scene.close()
    scene.send("order_picked_up", order_id="o-west", zone=west)
    scene.driver("anna", 1700, zone=east)
    scene.close()

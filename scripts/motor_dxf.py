"""Draw the motor of examples/motor/device.geo, for the example motor-dxf.

python scripts/motor_dxf.py
"""

import math
from pathlib import Path

import ezdxf

EXAMPLE = Path(__file__).parents[1] / "dolfinx_hmm/examples/motor_dxf/device.dxf"
SHAFT, ROTOR, BORE, YOKE = 10, 30, 30.6, 55
NECK, BOTTOM = 31.6, 45  # where a slot begins and ends
OPENING, TOP, FOOT = 1, 2, 3.6  # its half-widths
UNDER, OVER, HALF, POCKET = 19.5, 22.5, 13, 18.3  # the magnet, and the air at its ends


def motor():
    doc = ezdxf.new("R2000", units=ezdxf.units.MM)
    space = doc.modelspace()
    space.add_lwpolyline([(YOKE, 0), (0, 0), (0, YOKE)])
    for radius in (SHAFT, ROTOR, YOKE):
        space.add_arc((0, 0), radius, 0, 90)

    magnet = doc.blocks.new("magnet")
    corners = [(UNDER, -POCKET), (OVER, -POCKET), (OVER, POCKET), (UNDER, POCKET)]
    magnet.add_lwpolyline(corners, close=True)
    for end in (-HALF, HALF):
        magnet.add_line((UNDER, end), (OVER, end))
    space.add_blockref("magnet", (0, 0), {"rotation": 45})

    slot = doc.blocks.new("slot")
    mouth = math.asin(OPENING / BORE)
    wall = [(BORE * math.cos(mouth), OPENING), (NECK, OPENING), (NECK, TOP), (BOTTOM, FOOT)]
    slot.add_lwpolyline(wall + [(x, -y) for x, y in reversed(wall)])
    slot.add_line((NECK, -OPENING), (NECK, OPENING))
    slot.add_arc((0, 0), BORE, math.degrees(mouth), 7.5)
    slot.add_arc((0, 0), BORE, -7.5, -math.degrees(mouth))
    for k in range(6):
        space.add_blockref("slot", (0, 0), {"rotation": 7.5 + 15 * k})

    space.add_text("One pole of four", height=2).set_placement((0, -5))
    return doc


if __name__ == "__main__":
    ezdxf.options.write_fixed_meta_data_for_testing = True  # The same file each time.
    motor().saveas(EXAMPLE)

# yaml-language-server: $schema=../model.schema.json
# A BWSensing inclinometer that answers command 04 with three angles.
#
# This file has not been tried on a real inclinometer.
# The frame, the sign digit and the factory baud rate come from the BWSensing tilt switch manual (V3.0).
# Command 04 comes from this public example, in which the angles are -1.54, 14.43 and 15.20.
#   sent   77 04 00 04 08
#   reply  77 0D 00 84 10 01 54 00 14 43 00 15 20 82
title: BWSensing inclinometer
protocol: bw
baud: 9600

requests:
  angles: {send: 04, reply: 84, length: 9}

# An angle has a sign digit, three whole digits and two decimals (SXXX.YY). Some inclinometers send four
# bytes for each angle. The length byte of a reply shows which kind you have.
x-angle: &angle {request: angles, type: signed_bcd, length: 3, scale: 100, min: -360, max: 360, units: deg}

points:
  angle0: {<<: *angle, start: 0, description: First angle (X)}
  angle1: {<<: *angle, start: 3, description: Second angle (Y)}
  angle2: {<<: *angle, start: 6, description: Third angle}

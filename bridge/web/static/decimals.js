// Keeps the decimal point of a number in its place. The bridge sends 12.5 and then 12.504, with no final zeros.

const MOST = 4;
const places = new Map(); // the most decimals that each kind of value has had

export function steady(kind, text) {
  if (!/^-?\d+(\.\d+)?$/.test(text)) return text;
  const own = text.split(".")[1]?.length ?? 0;
  const decimals = Math.max(places.get(kind) ?? 0, Math.min(MOST, own));
  places.set(kind, decimals);
  // Only zeros are added, since 0.000149 would otherwise show as 0.0001.
  return decimals > own ? Number(text).toFixed(decimals) : text;
}

// Devices of one model share their decimals, so that a column of them lines up.
export function steadyAll(tags, devices) {
  const readings = [
    ...tags.map((tag) => [`tag ${tag.name}`, tag]),
    ...devices.flatMap(({ model, points }) => Object.entries(points).map(([name, each]) => [`${model} ${name}`, each])),
  ];
  // The name of a choice and a firmware version may look like numbers too.
  const numbers = readings.filter(([, { value, text }]) => typeof value === "number" && Math.abs(value - text) < 0.5);
  for (const [kind, { units, text }] of numbers) steady(`${kind} ${units}`, text);
  for (const [kind, each] of numbers) each.text = steady(`${kind} ${each.units}`, each.text);
}

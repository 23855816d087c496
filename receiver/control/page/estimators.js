// How estimators appear, wherever on the page.

export const BOUND = "known-channel";

// As on the dashboard.
const COLOURS = new Map(Object.entries({
  "precoding": "#b57bee",
  "totally-blind": "#17b8c4",
  "code-aided": "#d4b106",
  "finite-alphabet": "#f59e3c",
  "iterative-ml": "#2fbf71",
  "pilot-wiener": "#8aa63a",
  "training": "#e85d9b",
  "decision-directed": "#2ea3f2",
  "cross-relation": "#ef6351",
  "subspace": "#7c8cf8",
  "differential": "#b08968",
  "known-channel": "#93a1b5",
}));
const GOLDEN_ANGLE_DEG = 137.5;

// A user's own estimator gets a hue when it is first seen.
export function colourOf(name) {
  if (!COLOURS.has(name)) COLOURS.set(name, `hsl(${(COLOURS.size * GOLDEN_ANGLE_DEG) % 360} 60% 50%)`);
  return COLOURS.get(name);
}

// Returns everything that is scored on the stream's samples, by name: the one in charge first, and the bound last.
export function figuresOf(stats) {
  const bound = stats.known_channel ? [[BOUND, stats.known_channel]] : [];
  return new Map([[stats.estimator, stats], ...Object.entries(stats.shadows), ...bound]);
}

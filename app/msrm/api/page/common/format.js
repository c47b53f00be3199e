// Numbers and names as people read them. One notation everywhere, the one that the fields take.

// Outside these sizes, plain digits are harder to read than an exponent.
const [SMALLEST, LARGEST] = [1e-5, 1e13];

// The last decimal that an estimate is written out to.
const FINEST_PLACE = -9;

const formats = new Map();

function written(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en-US", { signDisplay: "negative", ...options }));
  return formats.get(key).format(value).replace("E", "e").replaceAll("-", "−");
}

const isPlain = (value) => value === 0 || (Math.abs(value) >= SMALLEST && Math.abs(value) < LARGEST);

const fixed = (value, decimals) => written(value, { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

export const exponentOf = (value) => Math.floor(Math.log10(Math.abs(value)));

export const significant = (value, digits) =>
  written(value, { maximumSignificantDigits: digits, notation: isPlain(value) ? "standard" : "scientific" });

const armOf = ({ value, ci }) => (ci ? Math.max(value - ci[0], ci[1] - value) : 0);

// The most digits of any estimate, and those of one whose error is unknown.
const [MOST_DIGITS, UNSURE_DIGITS] = [5, 3];

/**
 * The power of ten to which an estimate is rounded: that of the second digit of its error, if that leaves at most five
 * digits. Decimals stop where those of `largest`, the largest in its column, do, unless that would leave just one digit.
 */
function placeOf(estimate, largest) {
  const [size, arm] = [Math.abs(estimate.value), armOf(estimate)];
  if (estimate.ci && !arm && Number.isInteger(size)) return 0;
  const own = exponentOf(size || largest || 1);
  const aligned = Math.min(0, exponentOf(largest || 1) + 1 - MOST_DIGITS, size > 10 * arm ? own - 1 : 0);
  return Math.max(
    own + 1 - (estimate.ci ? MOST_DIGITS : UNSURE_DIGITS),
    aligned,
    arm ? exponentOf(arm) - 1 : -Infinity,
  );
}

/** `round` is Math.round, floor or ceil. What lies a rounding error beyond a step is on it. */
function toPlace(value, place, round = Math.round) {
  const rounded = round(Number((value / 10 ** place).toPrecision(12))) * 10 ** place;
  return Math.abs(rounded) < LARGEST && place >= FINEST_PLACE
    ? fixed(rounded, Math.max(0, -place))
    : significant(rounded, MOST_DIGITS);
}

// An amount this small beside its error is noise, and is rounded away.
const NOISE = 1e-3;

/** However wide its interval, an amount keeps two digits: a bill of 42,000 must not read as 0. */
export function amount(estimate, largest = Math.abs(estimate.value)) {
  const { value } = estimate;
  const place = placeOf(estimate, largest);
  const swamped = armOf(estimate) >= 10 ** (place + 1) && Math.abs(value) > NOISE * armOf(estimate);
  return toPlace(value, swamped ? Math.min(place, exponentOf(value) - 1) : place);
}

/** The longer arm of an interval, rounded up to the last digit of the amount, so that it never claims too much. */
export const margin = (estimate, largest = Math.abs(estimate.value)) =>
  estimate.ci ? `± ${toPlace(armOf(estimate), placeOf(estimate, largest), Math.ceil)}` : "unknown";

/** An interval by its ends, rounded outwards. */
export function range(estimate, largest = Math.abs(estimate.value)) {
  if (!estimate.ci) return "unknown";
  if (!armOf(estimate)) return "exact";
  const place = placeOf(estimate, largest);
  return `${toPlace(estimate.ci[0], place, Math.floor)} to ${toPlace(estimate.ci[1], place, Math.ceil)}`;
}

/** Whether the interval is too narrow to change a digit of the amount. */
export const isSettled = (estimate, largest = Math.abs(estimate.value)) =>
  Boolean(estimate.ci) && armOf(estimate) <= 10 ** placeOf(estimate, largest) / 2;

export const largestOf = (estimates) => estimates.reduce((most, { value }) => Math.max(most, Math.abs(value)), 0);

/** A figure that has no interval of its own. */
export const rough = (value) => significant(value, UNSURE_DIGITS);

/** A value that is known exactly, to the unit, unless it is small. */
export const money = (value) => (Math.abs(value) < 100 ? significant(value, 3) : fixed(value, 0));

/** The value of one unit: to the cent, unless it is small. */
export const price = (value) => (Math.abs(value) < 1 ? significant(value, 4) : fixed(value, 2));

export const signed = (value) => `${value > 0 ? "+" : ""}${rough(value)}`;

/** An amount to the third digit of the largest `change` beside it, so that the change shows in it. */
export const besideChange = (value, change) => toPlace(value, exponentOf(change) + 1 - UNSURE_DIGITS);

// No model is good for a probability below this.
const RARE = 1e-6;

const twoDigits = (fraction, roundingMode) =>
  `${written(Number((100 * fraction).toPrecision(12)), { minimumSignificantDigits: fraction ? 2 : 1, maximumSignificantDigits: 2, roundingMode })}%`;

/** A probability. One that no outcome showed is given by its upper end. */
export const chance = ({ value, ci }) =>
  ci && value < Math.min(ci[1], RARE)
    ? `<${twoDigits(Math.max(ci[1], RARE), "ceil")}`
    : twoDigits(value < RARE ? 0 : value);

export const chanceRange = ({ ci }) =>
  ci
    ? `${twoDigits(ci[0] < RARE ? 0 : ci[0], "floor")} to ${twoDigits(ci[1] && Math.max(ci[1], RARE), "ceil")}`
    : "unknown";

/** A probability as "1 in 40". Nothing for one that this would say badly. */
export const oneIn = ({ value }) =>
  value >= RARE && value <= 0.25 ? `1 in ${significant(Math.round(1 / value), 2)}` : "";

export function share(fraction, decimals) {
  if (fraction == null) return "–";
  const least = 10 ** -decimals;
  return fraction > 0 && 100 * fraction < least / 2
    ? `<${fixed(least, decimals)}%`
    : `${fixed(100 * fraction, decimals)}%`;
}

/** A change as a share of what was, with its sign. */
export const relative = (fraction) => `${fraction > 0 ? "+" : fraction < 0 ? "−" : ""}${share(Math.abs(fraction), 1)}`;

// A smaller p-value says no more.
const LEAST_P = 0.001;

export const pValue = (p) => (p < LEAST_P ? `<${LEAST_P}` : significant(p, 2));

export const percent = (fraction) => `${significant(100 * fraction, 8)}%`;

export function tick(value) {
  const size = Math.abs(value);
  const notation = size >= 1e15 || (size && size < 1e-3) ? "scientific" : "compact";
  return written(value, { notation, maximumSignificantDigits: 4 });
}

export const duration = (seconds) => (seconds < 1 ? `${significant(1000 * seconds, 2)} ms` : `${fixed(seconds, 1)} s`);

export const counted = (count, noun) => `${fixed(count, 0)} ${noun}${count === 1 ? "" : "s"}`;

/** A field's text as a number. Other text stays text, for the service to refuse: "1,500" could be either of two. */
export function parseNumber(text) {
  const plain = text.trim().replaceAll("−", "-");
  if (!plain) return undefined;
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(plain) && Number.isFinite(Number(plain)) ? Number(plain) : text;
}

// Numbers and names as people read them. One notation everywhere, the one that the fields take.

// Outside these sizes, plain digits are harder to read than an exponent.
const [SMALLEST, LARGEST] = [1e-5, 1e13];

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

/**
 * A writer for a column of estimates. It has the same decimals down it: five digits of the largest, or fewer if no
 * interval supports that many. A small entry that would lose its digits gets two.
 */
export function column(estimates) {
  const largest = Math.max(...estimates.map(({ value }) => Math.abs(value)));
  const finest = Math.min(...estimates.map(armOf).filter(Boolean));
  const supported = Number.isFinite(finest) ? 1 - exponentOf(finest) : Infinity;
  const decimals = largest ? Math.max(0, Math.min(4 - exponentOf(largest), supported)) : 0;
  return (estimate) => {
    const { value } = estimate;
    if (!isPlain(largest)) return significant(value, 5);
    const isSmall = Math.abs(value) < 10 ** (1 - decimals) && Math.abs(value) > 10 * armOf(estimate);
    return isSmall ? significant(value, 2) : fixed(value, decimals);
  };
}

export const amount = (estimate) => column([estimate])(estimate);

/** The longer arm of an interval, rounded up so that it never claims too much. */
export function margin(estimate) {
  if (!estimate.ci) return "unknown";
  const arm = armOf(estimate);
  const notation = arm === 0 || (arm >= 1e-3 && arm < 1e9) ? "standard" : "scientific";
  return `± ${written(Number(arm.toPrecision(12)), { maximumSignificantDigits: 2, roundingMode: "ceil", notation })}`;
}

export function share(fraction, decimals) {
  if (fraction == null) return "–";
  const least = 10 ** -decimals;
  return fraction > 0 && 100 * fraction < least / 2
    ? `<${fixed(least, decimals)}%`
    : `${fixed(100 * fraction, decimals)}%`;
}

export const percent = (fraction) => `${significant(100 * fraction, 8)}%`;

export function tick(value) {
  const size = Math.abs(value);
  const notation = size >= 1e15 || (size && size < 1e-3) ? "scientific" : "compact";
  return written(value, { notation, maximumSignificantDigits: 4 });
}

export const duration = (seconds) => (seconds < 1 ? `${significant(1000 * seconds, 2)} ms` : `${fixed(seconds, 1)} s`);

export const counted = (count, noun) => `${fixed(count, 0)} ${noun}${count === 1 ? "" : "s"}`;

/** "header_row" as "Header row". */
export const titled = (code) => code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");

/** A field's text as a number. Other text stays text, for the service to refuse: "1,500" could be either of two. */
export function parseNumber(text) {
  const plain = text.trim().replaceAll("−", "-");
  if (!plain) return undefined;
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(plain) && Number.isFinite(Number(plain)) ? Number(plain) : text;
}

// The service's codes in words. This is wording alone: a code that is missing here is shown with spaces for its
// underscores, and works as well.

const WORDS = new Map(
  Object.entries({
    auto: "Automatic",
    cvar: "CVaR",
    dof: "Degrees of freedom",
    empirical: "The rows as they are",
    fourier_rqmc: "Fourier RQMC",
    multilevel_fourier_rqmc: "Multilevel Fourier RQMC",
    nig: "Normal inverse Gaussian",
    qpc: "Quadratic, pairwise coupled",
    rtol: "Relative error",
    saa: "Sample average",
    student_t: "Student t",
    sum: "Sum of independent parts",
    t_copula: "Student t copula",
    var: "VaR",

    allocation_not_unique: "The total holds, but the split is open",
    cross_check_failed: "A second method disagrees",
    cross_check_unavailable: "No second method could check this",
    few_scenarios: "There are few scenarios",
    few_tail_draws: "Few draws reach the tail",
    few_tail_scenarios: "Few scenarios lie in the tail",
    heavy_tails: "The tails are very heavy",
    matrix_rounded: "A matrix was adjusted for rounding",
    model_stretched: "The fund is split on stretched losses",
    no_excess_kurtosis: "A Gaussian fits as well",
    not_converged: "Less precise than was asked",
    poor_fit: "The model fits badly",
    unseen_losses: "A member never loses in these scenarios",
  }),
);

/** "header_row" as "Header row". */
export const titled = (code) => code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");

/** The code may be anything that a user typed. */
export const worded = (code) =>
  WORDS.get(code) ?? (typeof code === "object" ? "Unknown" : titled(String(code ?? "unknown")));

/** "a, b and c". */
export const inWords = (items) => new Intl.ListFormat("en-GB").format(items);

export const labelled = (codes) => Object.fromEntries([...codes].map((code) => [code, worded(code)]));

// A longer opening of a description is a sentence, and not a name.
const LONGEST_LABEL = 34;

/** `[label, the rest]` of a field, from a description such as "The systemic weight. Above 1 …". */
export function described(name, { description = "" }) {
  const text = description.replaceAll("`", "");
  const [, opening, mark, rest] = text.match(/^(?:The )?([^.:,]+)([.:,])\s*(.*)$/s) ?? [];
  return opening?.length <= LONGEST_LABEL && mark !== "," ? [titled(opening), titled(rest)] : [worded(name), text];
}

// The days between a history's dates, for periods that have a name. A weekend does not count.
const PERIODS = [
  [1, 1, "day"],
  [7, 7, "week"],
  [28, 31, "month"],
];
const DAY_MILLISECONDS = 86_400_000;

/** What one row of a model is. */
export function periodOf(model) {
  const times = (Array.isArray(model?.dates) ? model.dates.slice(-20) : []).map((date) => Date.parse(date));
  const gaps = times.slice(1).map((time, index) => (time - times[index]) / DAY_MILLISECONDS);
  const usual = gaps.sort((one, other) => one - other)[gaps.length >> 1];
  return PERIODS.find(([least, most]) => usual >= least && usual <= most)?.[2] ?? "period";
}

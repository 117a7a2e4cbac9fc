export type Measure = 'integer' | 'duration' | 'size';

const KiB = 1024;

/** Largest first. These are the units that are written; more spellings are read. */
const UNITS: Record<Measure, Record<string, number>> = {
  integer: {},
  duration: { h: 3_600_000, m: 60_000, s: 1000, ms: 1 },
  size: { TiB: KiB ** 4, GiB: KiB ** 3, MiB: KiB ** 2, KiB },
};

/** Providers state a quota in these, so they are written too. */
const DECIMAL_SIZES = { TB: 1e12, GB: 1e9, MB: 1e6 };

const OTHER_SPELLINGS: Record<Measure, Record<string, number>> = {
  integer: {},
  duration: { min: 60_000, sec: 1000 },
  size: { T: KiB ** 4, G: KiB ** 3, M: KiB ** 2, K: KiB, ...DECIMAL_SIZES, kB: 1e3, B: 1 },
};

const QUANTITY = /^([-+]?(?:\d+(?:\.\d+)?|\.\d+))\s*([a-z]*(?:\/s)?)$/i;
/** How the speed of a line is written: `Mbit`, `Mbit/s`, `Mbps` or `Mb/s`. With a capital B, the last two are bytes. */
const BITS = /^([kmgtKMGT]i?)?(?:[bB]its?(?:\/s)?|bps|b\/s)$/;
/** Below these, a number with no unit was more likely meant in seconds, or in kilobytes or megabytes. */
const SMALLEST_PLAIN: Record<Measure, number> = { integer: 0, duration: 10, size: 128 };

function factorOf(unit: string, measure: Measure): number | undefined {
  const bits = measure === 'size' && BITS.exec(unit);
  if (bits) return factorOf(`${bits[1] ?? ''}B`, measure)! / 8;
  const name = (measure === 'size' ? unit.replace(/(?<=B)ps$|\/s$/, '') : unit).toLowerCase();
  const known = Object.entries({ ...UNITS[measure], ...OTHER_SPELLINGS[measure] });
  return known.find(([spelling]) => spelling.toLowerCase() === name)?.[1];
}

/** Reads `500`, `1.5s`, `64 MiB` or `10Mbit` as milliseconds or bytes. Undefined if it is no such thing. */
export function parseQuantity(text: string, measure: Measure): number | undefined {
  const [, digits, unit] = QUANTITY.exec(text.trim()) ?? [];
  if (digits === undefined) return undefined;
  // "1.5" with no unit is more likely a forgotten `s` than a wish for 2 ms.
  if (!unit) return digits.includes('.') ? undefined : Number(digits);
  const factor = factorOf(unit, measure);
  return factor && Math.round(Number(digits) * factor);
}

/** For a text that `parseQuantity` takes: the other thing that its writer may have meant, and how to write that. */
export function doubtAbout(text: string, measure: Measure): string | undefined {
  const [, digits = '', unit = ''] = QUANTITY.exec(text.trim()) ?? [];
  const number = Number(digits);
  if (number === 0) return undefined;
  if (/^[1-9]\d{0,2}\.\d{3}$/.test(digits))
    return `the dot is a decimal point, so this is not ${digits.replace('.', '')}${unit}`;
  if (/^0\d/.test(digits)) return 'it is decimal, whatever zeros it starts with';
  if (measure === 'size' && /^[kmgt]?i?b$/i.test(unit) && unit.endsWith('b')) {
    return `for bits, write ${digits}${unit}it, and for bytes ${digits}${unit.slice(0, -1)}B`;
  }
  if (unit.endsWith('b/s')) return `a small b is bits here; for bytes, write ${digits}${unit.slice(0, -3)}B/s`;
  if (unit || number >= SMALLEST_PLAIN[measure]) return undefined;
  return `add a unit, as in ${number}${measure === 'duration' ? 's' : 'KiB'}, if you mean another`;
}

/** In the largest unit that loses nothing, so that `parseQuantity` gives the same number back. */
export function formatQuantity(value: number, measure: Measure): string {
  const unit = Object.entries({ ...UNITS[measure], ...(measure === 'size' && DECIMAL_SIZES) })
    .sort(([, a], [, b]) => b - a)
    .find(([, factor]) => value !== 0 && value % factor === 0);
  return unit ? `${value / unit[1]}${unit[0]}` : String(value);
}

/** In the unit that the node counts in, which leaves no doubt. */
export function quantityInWords(value: number, measure: Measure): string {
  return `${value}${{ integer: '', duration: ' ms', size: ' bytes' }[measure]}`;
}

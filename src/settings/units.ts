export type Measure = 'integer' | 'duration' | 'size';

const KiB = 1024;

/** Largest first. These are the units that are written; more spellings are read. */
const UNITS: Record<Measure, Record<string, number>> = {
  integer: {},
  duration: { h: 3_600_000, m: 60_000, s: 1000, ms: 1 },
  size: { GiB: KiB ** 3, MiB: KiB ** 2, KiB },
};

const OTHER_SPELLINGS: Record<Measure, Record<string, number>> = {
  integer: {},
  duration: { min: 60_000, sec: 1000 },
  size: { G: KiB ** 3, M: KiB ** 2, K: KiB, GB: 1e9, MB: 1e6, kB: 1e3, B: 1 },
};

/** Reads `500`, `1.5s` or `64 MiB` as milliseconds or bytes. Undefined if it is no such thing. */
export function parseQuantity(text: string, measure: Measure): number | undefined {
  const [, digits, unit] = /^([-+]?(?:\d+(?:\.\d+)?|\.\d+))\s*([a-z]*)$/i.exec(text.trim()) ?? [];
  if (digits === undefined) return undefined;
  // "1.5" with no unit is more likely a forgotten `s` than a wish for 2 ms.
  if (!unit) return digits.includes('.') ? undefined : Number(digits);
  const known = Object.entries({ ...UNITS[measure], ...OTHER_SPELLINGS[measure] });
  const factor = known.find(([name]) => name.toLowerCase() === unit.toLowerCase())?.[1];
  return factor && Math.round(Number(digits) * factor);
}

/** In the largest unit that loses nothing, so that `parseQuantity` gives the same number back. */
export function formatQuantity(value: number, measure: Measure): string {
  const unit = Object.entries(UNITS[measure]).find(([, factor]) => value !== 0 && value % factor === 0);
  return unit ? `${value / unit[1]}${unit[0]}` : String(value);
}

/** Counters under a fixed set of names, each reported from the start, so that a zero is visible. */
export type Tally<Name extends string> = Record<Name, number>;

export function emptyTally<Name extends string>(names: readonly Name[]): Tally<Name> {
  return Object.fromEntries(names.map((name) => [name, 0])) as Tally<Name>;
}

export function total(tally: Readonly<Record<string, number>>): number {
  return Object.values(tally).reduce((sum, count) => sum + count, 0);
}

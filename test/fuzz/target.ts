import assert from 'node:assert/strict';
import { Malformed } from '../../src/wire/malformed.js';

/** Throws on a finding. Returns whether the parser accepted the input, which shows how deep the inputs get. */
export type Check = (input: Buffer) => boolean | Promise<boolean>;

export interface Target {
  name: string;
  /** Valid inputs, from which the others are made. */
  samples: readonly Buffer[];
  /** A check may keep state. It is given a batch of inputs, and then made anew. */
  start(): Check;
}

export function target(name: string, samples: readonly (Buffer | string)[], check: Check): Target {
  return { name, samples: samples.map((sample) => Buffer.from(sample)), start: () => check };
}

/** Undefined if `parse` refuses in the way that it may. Any other error is a finding. */
export function attempt<T>(parse: () => T, ...refusals: (new (...args: never[]) => Error)[]): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof Malformed || refusals.some((refusal) => error instanceof refusal)) return undefined;
    throw error;
  }
}

/** Three pieces, cut at places that follow from the input alone. */
export function piecesOf(input: Buffer) {
  const sum = input.reduce((sofar, byte) => (sofar * 31 + byte) >>> 0, 0);
  const [first, second] = [sum % (input.length + 1), (sum >>> 12) % (input.length + 1)].sort((a, b) => a - b);
  return [input.subarray(0, first), input.subarray(first, second), input.subarray(second)];
}

export function assertSameBytes(found: Buffer | undefined, expected: Buffer | undefined, what: string) {
  if (found && expected ? found.equals(expected) : found === expected) return;
  assert.fail(`${what}: ${found?.toString('hex')} in place of ${expected?.toString('hex')}`);
}

export function assertCount(value: number | undefined, what: string, most = Number.MAX_SAFE_INTEGER) {
  assert(value === undefined || (Number.isInteger(value) && value >= 0 && value <= most), `${what} is ${value}`);
}
